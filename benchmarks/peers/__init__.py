"""Other tools on the same shortest-queue job. Each prints the mean number of customers."""

from benchmarks import jobs, page
from benchmarks.truth import truth

LOAD, RTOL = 0.9, 1e-6
# By the count of queues: a module here, and its arguments after the queues and the load. Storm
# runs at limits that one would choose beforehand, and then at the tightest that prove to suffice.
PEERS = {
    30: {
        "Storm, sorted lengths, sound solver": ("storm", 10, 4, "sorted", "sound"),
        "Storm, sorted lengths, fast solver": ("storm", 10, 4, "sorted"),
        "Storm, counts of queues, fast solver": ("storm", 10, 4, "counts"),
        "The same, cut off with hindsight": ("storm", 6, 4, "counts"),
    },
    10: {
        "Storm, counts of queues, sound solver": ("storm", 20, 6, "counts", "sound"),
        "Storm, counts of queues, fast solver": ("storm", 19, 6, "counts"),
        "The same, cut off with hindsight": ("storm", 16, 6, "counts"),
        "Ciw, 200,000 customers": ("ciw_simulation", 200_000),
        "LINE, CTMC solver": ("line", 140),
    },
}
_ROUNDS, _LONG_SECONDS = 3, 20


def in_turns(options, name, *arguments):
    """The best of our runs and of the peer's, taken in turns. A long or failed peer runs once."""
    ours, theirs = [], []
    for _ in range(_ROUNDS):
        ours.append(jobs.solve(options)[0])
        if not theirs or (theirs[0].seconds < _LONG_SECONDS and not theirs[0].status):
            limit = 60 if name == "line" else 300
            theirs.append(jobs.run(f"{__name__}.{name}", *arguments, limit=limit))
    return min(ours), min(theirs, key=lambda run: (run.status != 0, run.seconds))


def report():
    titles = "Queues", "Tool", "Longest, spread", "Relative error", "Time"
    yield page.head(*titles, "psa-dist beside it", "Ratio")
    for queues, contenders in PEERS.items():
        spec = {"kind": "shortest-queue", "queues": queues}
        exact = truth(spec, LOAD, ["mean_customers"], rtol=1e-10)["mean_customers"].value
        options = f"--queues {queues} --load {LOAD} --measure mean_customers --rtol {RTOL}"
        finished, found = min((jobs.solve(options) for _ in range(_ROUNDS)), key=lambda r: r[0])
        error = jobs.power(abs(found["results"][0]["value"] / exact - 1))
        yield page.row(queues, "psa-dist", "", error, f"{finished.seconds:.2f} s", "", "")
        for title, (name, *limits) in contenders.items():
            ours, peer = in_turns(options, name, queues, LOAD, *limits)
            cut = "{}, {}".format(*limits) if name == "storm" else ""
            if peer.status:
                yield page.row(queues, title, cut, "no answer", "", "", "")
                continue
            error = abs(float(peer.output.split()[-1]) / exact - 1)
            verdict = jobs.power(error) + ", a miss" * (error > RTOL)
            theirs, own = (round(run.seconds, 2) for run in (peer, ours))
            times = f"{theirs:.2f} s", f"{own:.2f} s", f"{theirs / own:.1f}"
            yield page.row(queues, title, cut, verdict, *times)
