"""Reference values from the direct solver, cached outside the repository.

`python -m benchmarks.truth` fills the cache for identical shortest queues of rate 1.
"""

import argparse
import hashlib
import json
import os
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from psa_dist import direct
from psa_dist.direct import DirectValue, solve_directly
from psa_dist.models.registry import system_of

QUEUES = (2, 3, 5, 8, 10, 15, 20, 30)
LOADS = (0.05, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99)


@cache
def cache_folder() -> Path:
    """Named after the solver's source, so that no value outlives a fix."""
    sources = sorted(Path(direct.__file__).parent.rglob("*.py"))
    name = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:16]
    return Path(
        os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "psa-dist", "truth", name
    )


def truth(
    spec: dict[str, Any],
    load: float,
    measures: Sequence[str] | None = None,
    *,
    rtol: float = 1e-12,
    max_states: int | None = None,
) -> dict[str, DirectValue]:
    """The measures (all the usual ones if None), each with its own error: check it before use.

    The cache goes by the arguments as written, so a default spelt out is solved anew.
    """
    # A custom model's fingerprint stands for its functions.
    named = json.loads(json.dumps(spec, default=lambda function: None))
    case = {"spec": named, "load": load, "rtol": rtol, "max_states": max_states}
    digest = hashlib.sha256(json.dumps(case, sort_keys=True).encode()).hexdigest()
    path = cache_folder() / f"{digest[:24]}.json"
    stored = json.loads(path.read_text()) if path.exists() else {"usual": None, "values": {}}
    names = stored["usual"] if measures is None else measures
    missing = None if names is None else [name for name in names if name not in stored["values"]]
    if missing != []:
        solved = solve_directly(system_of(spec), load, missing, rtol=rtol, max_states=max_states)
        stored["values"] |= solved
        if names is None:
            names = stored["usual"] = list(solved)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        draft.write_text(json.dumps(stored | case, indent=1))
        draft.replace(path)
    return {name: DirectValue(*stored["values"][name]) for name in names}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queues", type=int, nargs="+", default=QUEUES)
    parser.add_argument("--load", type=float, nargs="+", default=LOADS)
    options = parser.parse_args()
    for queues in options.queues:
        for load in options.load:
            start = time.process_time()
            values = truth({"kind": "shortest-queue", "queues": queues}, load)
            worst, name = max((e / abs(v), name) for name, (v, e) in values.items() if v)
            wait = values["mean_wait"]
            print(
                f"{queues:3} queues, load {load:<5} mean_wait {wait.value:.14g} ± {wait.error:.0e}"
                f"  worst relative error {worst:.0e} ({name})  {time.process_time() - start:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
