"""Whole commands for a load balancer's mean response time."""

import json

from benchmarks import jobs

TWO = "--routing choices --queues"
WORK = (
    f"{TWO} 10 --load 0.05:0.9:0.05",
    f"{TWO} 30 --load 0.7 --rtol 1e-5",
    *(
        f"--routing {rule} --queues {hosts} --load 0.95 --rtol 1e-3"
        for hosts in (120, 10)
        for rule in ("choices", "idle-first", "shortest", "random", "round-robin")
    ),
    f"--routing least-delay --service-rates {'1 ' * 80}{'2 ' * 40}--load 0.95 --rtol 1e-3",
)


def _run(command, options):
    words = f"{command} load-balancer {options} --measure mean_sojourn --format json".split()
    finished = jobs.run("psa_dist", *words, limit=60)
    return finished, json.loads(finished.output or "null")


def balancer():
    for method in ("series", "simulation"):  # a new machine compiles here
        _run("solve", f"{TWO} 3 --load 0.5 --rtol 0.1 --method {method}")
    for options in WORK:
        finished, found = _run("solve", options)
        title = (
            f"{options.replace('1 ' * 80 + '2 ' * 40, '80 x 1, 40 x 2 ')}: {finished.seconds:.1f} s"
        )
        if found is None:
            yield f"{title}, no answer"
            continue
        run, results = found["run"], found["results"]
        yield (
            f"{title}, {finished.peak_bytes / 1e9:.2f} GB, {run['method']}, order {run['order']}, "
            f"{sum(r['converged'] for r in results)} of {len(results)} converged, "
            f"the last {results[-1]['value']:.7g} ± {results[-1]['error']:.1e}"
        )
    options = f"{TWO} 30 --load 0.9 --rtol 1e-5 --method series --workers 64"
    yield f"plan for {options}: {_run('plan', options)[1]}"
