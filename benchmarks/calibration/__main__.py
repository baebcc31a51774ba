"""python -m benchmarks.calibration [FAMILY ...] [--cases N] [--seed S]"""

import argparse
import pkgutil
import sys
from importlib import import_module
from itertools import islice
from random import Random

from benchmarks import calibration
from benchmarks.calibration.study import check, summarise

FAMILIES = sorted(
    {module.name for module in pkgutil.iter_modules(calibration.__path__)} - {"study", "__main__"}
)
BEYOND_REACH = {"stiff_finite"}  # many results cannot converge, so its estimates need not be tight


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("families", nargs="*", default=FAMILIES, help=", ".join(FAMILIES))
    parser.add_argument("--cases", type=int, default=60, help="solves for each family")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    passes = True
    for family in arguments.families:
        cases = import_module(f"benchmarks.calibration.{family}").cases(Random(arguments.seed))
        checks = [found for case in islice(cases, arguments.cases) for found in check(case)]
        summary = summarise(checks)
        print(
            f"{family}: {summary.results} results, {summary.resolved} resolved, "
            f"{summary.covered:.2%} within the estimate, worst {summary.worst:.2g} times it, "
            f"median estimate {summary.median_slack:.0f} times the true error "
            f"({summary.resolved_slack:.0f} among the resolved), "
            f"{summary.wrongly_converged} wrongly converged",
            flush=True,
        )
        for c in sorted((c for c in checks if c.ratio > 1), key=lambda c: -c.ratio)[:12]:
            print(
                f"  {c.ratio:.2g}: {c.case.model!r} {c.case.options} {c.load} {c.measure} {c.found}"
            )
        passes &= summary.is_honest if family in BEYOND_REACH else summary.passes
    return 0 if passes else 1


sys.exit(main())
