"""python -m benchmarks [PART ...]: writes docs/performance.md. Keep the machine idle.

Each part yields lines of Markdown. The page holds one machine's figures, so on another machine only
a run of all parts writes it.
"""

import argparse
import compileall
import time

import psa_dist as psa
from benchmarks import (
    balancer,
    bounds,
    commands,
    fleets,
    identical_hosts,
    kernels,
    largest,
    page,
    peers,
    reach,
    scaling,
    simulation,
    studies,
    timelines,
    traffic,
)

PARTS = {
    "commands": commands.report,
    "peers": peers.report,
    "reach": reach.report,
    "bounds": bounds.report,
    "kernel": kernels.report,
    "fleets": fleets.report,
    "simulation": simulation.report,
    "balancer": balancer.report,
    "hosts": identical_hosts.report,
    "hosts-workers": identical_hosts.workers,
    "largest": largest.report,
    "studies": studies.report,
    "timelines": timelines.report,
    "rushes": timelines.beside_peers,
    "traffic": traffic.report,
    "workers": scaling.report,
    "growth": scaling.growth,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parts = parser.parse_args().parts
    if unknown := set(parts) - set(PARTS):
        parser.error(f"part {min(unknown)!r} is not known: choose from {', '.join(PARTS)}")
    compileall.compile_dir(psa.__path__[0], quiet=1)  # as pip does, and did for the peers
    is_own, found = page.read(page.MACHINE) == page.machine(), {}
    for part in parts:
        print(f"== {part}, {time.strftime('%H:%M:%S')}", flush=True)
        found[part] = ""
        for line in PARTS[part]():
            print(line, flush=True)
            found[part] += f"{line}\n"
        if is_own:
            page.write(part, found[part])
    if found.keys() == PARTS.keys():
        for part, text in (found | {page.MACHINE: page.machine()}).items():
            page.write(part, text)
    elif not is_own:
        print(f"{page.PAGE.name} has another machine's figures, and stays as it is.")
