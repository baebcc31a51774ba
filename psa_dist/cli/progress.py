"""A progress bar on stderr, if that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int, int], None] | None]:
    """The `progress` argument of `solve`. The total grows whenever the driver extends the run."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task("solving (a first run also compiles)", total=None)

        def report(done: int, total: int, hyperplane: int) -> None:
            if done:  # one more than the total, since a finished bar stops its clock
                bar.update(task, completed=done, total=total + 1, description=f"order {hyperplane}")

        yield report
