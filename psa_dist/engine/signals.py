"""Ending cleanly when a batch system or Kubernetes asks."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Interrupted code may fail as it tidies up, and callers go on after an `OSError`."""
    handled = sys.exception()
    try:
        yield
    except OSError as error:
        cause = error.__context__
        while isinstance(cause, Exception) and cause is not handled:
            cause = cause.__context__
        if isinstance(cause, KeyboardInterrupt | SystemExit) and cause is not handled:
            raise cause from None
        raise


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """Let SIGTERM unwind as Ctrl-C does, so that jobs, temporary files and the lease all go."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def leave(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
