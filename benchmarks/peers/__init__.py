"""Other tools on the same shortest-queue job. Each prints the mean number of customers."""

from benchmarks import jobs

# By the count of queues: a module here, and its arguments after the queues and the load. Storm
# runs at limits that one would choose beforehand, and then at the tightest that prove to suffice.
PEERS = {
    30: [
        ("storm", 10, 4, "sorted", "sound"),
        ("storm", 10, 4, "sorted"),
        ("storm", 10, 4, "counts"),
        ("storm", 6, 4, "counts"),
    ],
    10: [
        ("storm", 20, 6, "sorted", "sound"),
        ("storm", 20, 6, "counts", "sound"),
        ("storm", 20, 6, "counts"),
        ("storm", 19, 6, "counts"),
        ("storm", 16, 6, "counts"),
        ("ciw_simulation", 200_000),
        ("line", 140),
    ],
}
_ROUNDS, _LONG_SECONDS = 3, 15


def in_turns(options, name, *arguments):
    """The best of our runs and of the peer's, taken in turns. A long or failed peer runs once."""
    ours, theirs = [], []
    for _ in range(_ROUNDS):
        ours.append(jobs.solve(options)[0])
        if not theirs or (theirs[0].seconds < _LONG_SECONDS and not theirs[0].status):
            limit = 60 if name == "line" else 300
            theirs.append(jobs.run(f"{__name__}.{name}", *arguments, limit=limit))
    return min(ours), min(theirs, key=lambda run: (run.status != 0, run.seconds))
