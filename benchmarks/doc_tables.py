"""Rewrites the computed tables in docs/table.md and docs/asymptotics.md."""

import argparse
import re
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import psa_dist as psa
from psa_dist.display.digits import digits_for, marked

DOCS = Path(__file__).parent.parent / "docs"
QUEUES = (2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30)
LOADS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
MEASURES = ("mean_wait", "sd_wait", "p_no_wait", "wait_quantile:0.99", "mean_customers")

Tables = dict[str, dict[str, psa.Estimate]]  # one row of each table, by its marker


def waits(queues: int, options: Mapping[str, Any]) -> Tables:
    solution = psa.solve(psa.ShortestQueue(queues=queues), LOADS, measures=MEASURES, **options)
    return {name: {f"load {x}": solution.at(x)[name] for x in LOADS} for name in MEASURES}


def limits(queues: int, options: Mapping[str, Any]) -> Tables:
    found = psa.heavy_traffic(psa.ShortestQueue(queues=queues), **options)
    columns = [(f"`{name}`", estimate) for name, estimate in found.items()]
    return {"total": dict(columns[:3]), "wait": dict(columns[3:6]), "balance": dict(columns[6:])}


PAGES = {"table": waits, "asymptotics": limits}


def markdown(rows: Mapping[int, Mapping[str, psa.Estimate]], digits: int) -> str:
    def line(cells: Iterable[object]) -> str:
        return f"| {' | '.join(map(str, cells))} |\n"

    header = ["Queues", *next(iter(rows.values()))]
    body = (
        [queues, *(marked(*found, digits).replace("*", r"\*") for found in row.values())]
        for queues, row in rows.items()
    )
    return "".join(map(line, [header, ["--:"] * len(header), *body]))


def rewrite(page: Path, parts: Mapping[str, str]) -> None:
    text = page.read_text()
    for marker, part in parts.items():
        before, _, after = re.split(f"(?s)(<!-- {re.escape(marker)} -->.*?<!-- end -->)", text)
        text = f"{before}<!-- {marker} -->\n\n{part}\n<!-- end -->{after}"
    page.write_text(text)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.doc_tables", description=__doc__)
    parser.add_argument("page", choices=PAGES)
    parser.add_argument("--queues", type=int, nargs="+", default=QUEUES)
    parser.add_argument("--rtol", type=float, default=1e-4)
    parser.add_argument("--max-time", default="70s", help="for each number of queues")
    parser.add_argument("--docs", type=Path, default=DOCS)
    arguments = parser.parse_args(argv)
    options = {"rtol": arguments.rtol, "max_time": arguments.max_time}
    found = {}
    for queues in arguments.queues:
        start = time.monotonic()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", psa.ConvergenceWarning)  # the table marks them
            found[queues] = PAGES[arguments.page](queues, options)
        print(f"{queues} queues: {time.monotonic() - start:.1f} s", flush=True)
    digits = digits_for(arguments.rtol)
    parts = {
        marker: markdown({queues: tables[marker] for queues, tables in found.items()}, digits)
        for marker in next(iter(found.values()))
    }
    command = f"{parser.prog} {arguments.page} --rtol {arguments.rtol:g}"
    command += f" --max-time {arguments.max_time}"
    if arguments.queues is not QUEUES:
        command += f" --queues {' '.join(map(str, arguments.queues))}"
    rewrite(arguments.docs / f"{arguments.page}.md", parts | {"command": f"    {command}\n"})


if __name__ == "__main__":
    main()
