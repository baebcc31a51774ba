"""Whole commands for a load balancer's mean response time."""

from benchmarks import jobs, page

KIND, MEASURE = "load-balancer", "--measure mean_sojourn"
RULES = ("choices", "idle-first", "shortest", "random", "round-robin")
MIXED = f"--service-rates {'1 ' * 80}{'2 ' * 40}"
WORK = (  # the hosts, their options, the rule, the loads and the tolerance
    (10, "--queues 10", "choices", "0.05:0.9:0.05", 1e-4),
    (30, "--queues 30", "choices", 0.7, 1e-5),
    *((n, f"--queues {n}", rule, 0.95, 1e-3) for n in (10, 30) for rule in RULES[:3]),
    *((120, "--queues 120", rule, 0.95, 1e-3) for rule in RULES),
    ("80 at rate 1, 40 at 2", MIXED, "least-delay", 0.95, 1e-3),
)


def report():
    for method in ("series", "simulation"):  # a new machine compiles here
        jobs.solve(f"--routing choices --queues 3 --load 0.5 --rtol 0.1 --method {method}", KIND)
    yield page.head("Hosts", "Rule", "Load", "`rtol`", "Time", "Method")
    for hosts, options, rule, loads, rtol in WORK:
        options = f"{options} --routing {rule} --load {loads} --rtol {rtol} {MEASURE}"
        finished, found = jobs.solve(options, KIND)
        taken = page.seconds(finished.seconds)
        yield page.row(hosts, f"`{rule}`", loads, jobs.power(rtol), taken, jobs.how(found))
