"""python -m benchmarks.cross_check [small | demo]

What `auto` adds to a whole command, beside the series alone.
"""

import json
import subprocess
import sys
import time
from typing import Any

COMMANDS = {
    "small": [
        "shortest-queue --queues 3 --load 0.5 0.7 0.9",
        "shortest-queue --queues 10 --load 0.7 0.9",
        "polling --arrival-rates 0.3 0.4 --switchover-means 0.1",
        "longest-queue --arrival-rates 0.3 0.4",
        "clocked-switch --load 0.5 0.9",
    ],
    "demo": ["shortest-queue --queues 30 --load 0.7 0.9 0.99"],
}
REPEATS = {"small": 3, "demo": 1}


def timed(command: str, method: str) -> tuple[float, dict[str, Any]]:
    words = [sys.executable, "-m", "psa_dist", "solve", *command.split(), "--method", method]
    started = time.perf_counter()
    ran = subprocess.run([*words, "--format", "json"], capture_output=True, check=True)
    return time.perf_counter() - started, json.loads(ran.stdout)["run"]


def main() -> None:
    timed(COMMANDS["small"][0], "auto")  # fills the caches
    for group in sys.argv[1:] or COMMANDS:
        for command in COMMANDS[group]:
            turns = [[timed(command, m) for m in ("series", "auto")] for _ in range(REPEATS[group])]
            alone, auto = (min(turn[k][0] for turn in turns) for k in range(2))
            run = turns[-1][1][1]
            checked = run["check"]["loads"] if run["check"] else "no load"
            print(
                f"{command}: {alone:.2f} s alone, {auto - alone:+.2f} s or {auto / alone - 1:+.0%} "
                f"with auto, by the {run['method']}, checked at {checked}",
                flush=True,
            )


if __name__ == "__main__":
    main()
