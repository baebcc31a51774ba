"""One progress bar for the whole command on stderr, if that is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from typing import Any

from psa_dist.runtime.signals import uninterrupted
from psa_dist.runtime.time_left import TimeLeft
from psa_dist.text.digits import time_text


@contextmanager
def progress_bar(deadline: float | None = None) -> Iterator[TimeLeft | None]:
    """The `progress` argument of `solve`."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table

    outlook = TimeLeft(inf if deadline is None else deadline)

    def line() -> Any:
        share, left = outlook.look()
        grid, bar = Table.grid(padding=(0, 1)), ProgressBar(1, share, width=24, pulse=not share)
        rest = "" if left is None else f"about {time_text(float(f'{max(left, 1):.2g}'))} left"
        grid.add_row(bar, f"{share:4.0%}" if share else "", rest, f"({outlook.title})")
        return grid

    live = Live(
        console=Console(stderr=True), transient=True, redirect_stdout=False, get_renderable=line
    )
    try:
        live.start()
        yield outlook
    finally:
        with uninterrupted():  # or the cursor stays hidden
            live.stop()
