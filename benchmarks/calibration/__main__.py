"""python -m benchmarks.calibration [FAMILY ...] [--cases N] [--seed S] [--method M ...]"""

import argparse
import pkgutil
import sys
import time
from collections import Counter
from importlib import import_module
from itertools import islice
from random import Random

from benchmarks import calibration
from benchmarks.calibration.study import Check, check, summarise

FAMILIES = sorted(
    {module.name for module in pkgutil.iter_modules(calibration.__path__)}
    - {"study", "exact", "__main__"}
)
# Many of their results cannot converge, so their estimates need not be tight.
BEYOND_REACH = {"stiff_finite", "routing_rules"}


def report(title: str, checks: list[Check], seconds: float) -> None:
    summary, used = summarise(checks), Counter(c.method for c in checks)
    print(
        f"{title}: {summary.results} results, {summary.converged:.2%} converged, "
        f"{summary.resolved} resolved, {summary.covered:.2%} within the estimate, "
        f"worst {summary.worst:.2g} times it, "
        f"median estimate {summary.median_slack:.0f} times the true error "
        f"({summary.resolved_slack:.0f} among the resolved), "
        f"{summary.wrongly_converged} wrongly converged, by {dict(used)}, {seconds:.0f} s of CPU",
        flush=True,
    )
    if missed := Counter(c.measure.partition(":")[0] for c in checks if not c.found.converged):
        print(f"  not converged: {dict(missed.most_common(6))}", flush=True)
    for c in sorted((c for c in checks if c.ratio > 1), key=lambda c: -c.ratio)[:12]:
        print(f"  {c.ratio:.2g}: {c.case.model!r} {c.case.options} {c.load} {c.measure} {c.found}")


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("families", nargs="*", default=FAMILIES, help=", ".join(FAMILIES))
    parser.add_argument("--cases", type=int, default=60, help="solves for each family")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--method",
        nargs="+",
        default=["auto", "series"],
        choices=["auto", "series", "direct", "simulation"],
    )
    arguments = parser.parse_args()
    passes = True
    for method in arguments.method:
        with_exact_truth: list[Check] = []
        for family in arguments.families:
            start, module = time.process_time(), import_module(f"benchmarks.calibration.{family}")
            cases = list(islice(module.cases(Random(arguments.seed)), arguments.cases))
            checks = [found for case in cases for found in check(case, method)]
            report(f"{family}, {method}", checks, time.process_time() - start)
            summary = summarise(checks)
            if cases[0].exact:
                with_exact_truth += checks
            else:
                passes &= summary.is_honest if family in BEYOND_REACH else summary.passes
        if with_exact_truth:
            summary = summarise(with_exact_truth)
            print(f"All with an exact truth, {method}: {summary}", flush=True)
            passes &= summary.is_honest if method in ("series", "simulation") else summary.answers
    return 0 if passes else 1


sys.exit(main())
