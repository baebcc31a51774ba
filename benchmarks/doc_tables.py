"""Rewrites docs/table.csv and docs/asymptotics.csv, which docs/table.md describes."""

import argparse
import csv
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import psa_dist as psa
from psa_dist.text.digits import digits_for, marked

DOCS = Path(__file__).parent.parent / "docs"
QUEUES = (2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30)
LOADS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
MEASURES = ("mean_wait", "sd_wait", "p_no_wait", "wait_quantile:0.99", "mean_customers")

Row = dict[str, Any]


def cells(found: Mapping[str, psa.Estimate], rtol: float) -> Row:
    return {name: marked(*estimate, digits_for(rtol)) for name, estimate in found.items()}


def waits(queues: int, options: Mapping[str, Any]) -> list[Row]:
    solution = psa.solve(psa.ShortestQueue(queues=queues), LOADS, measures=MEASURES, **options)
    return [
        {"measure": name, "queues": queues}
        | cells({f"load {x}": solution.at(x)[name] for x in LOADS}, options["rtol"])
        for name in MEASURES
    ]


def limits(queues: int, options: Mapping[str, Any]) -> list[Row]:
    found = psa.heavy_traffic(psa.ShortestQueue(queues=queues), **options)
    return [{"queues": queues} | cells(found, options["rtol"])]


TABLES = {"table": waits, "asymptotics": limits}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.doc_tables", description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--queues", type=int, nargs="+", default=QUEUES)
    parser.add_argument("--rtol", type=float, default=1e-4)
    parser.add_argument("--max-time", default="70s", help="for each number of queues")
    parser.add_argument("--docs", type=Path, default=DOCS)
    arguments = parser.parse_args(argv)
    options = {"rtol": arguments.rtol, "max_time": arguments.max_time}
    found = []
    for queues in arguments.queues:
        start = time.monotonic()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", psa.ConvergenceWarning)  # the table marks them
            found.append(TABLES[arguments.table](queues, options))
        print(f"{queues} queues: {time.monotonic() - start:.1f} s", flush=True)
    rows = [row for of_one_measure in zip(*found, strict=True) for row in of_one_measure]
    with (arguments.docs / f"{arguments.table}.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    main()
