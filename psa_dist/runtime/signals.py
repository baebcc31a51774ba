"""Ending cleanly on Ctrl-C, and when a batch system or Kubernetes asks."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import inf

_TIDYING_SECONDS = 3.0
_INTERRUPTS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C or SIGTERM to the end. A second one acts at once, in case a store hangs."""
    held: list[int] = []

    def hold(number: int, frame: object) -> None:
        held.append(number)
        if len(held) > 1:
            handlers.close()

    def deliver() -> None:
        if held:
            signal.raise_signal(held[-1])

    with ExitStack() as handlers:
        handlers.callback(deliver)
        for number in _INTERRUPTS if _is_main_thread() else ():
            if callable(handler := signal.getsignal(number)):
                handlers.callback(signal.signal, number, handler)
                signal.signal(number, hold)
        yield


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
    if not _is_main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def leave(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def keeping_handlers() -> Iterator[None]:
    """Put the handlers back, after the import of a library that sets its own."""
    with ExitStack() as handlers:
        for number in _INTERRUPTS if _is_main_thread() else ():
            if (handler := signal.getsignal(number)) is not None:
                handlers.callback(signal.signal, number, handler)
        yield


def space_interrupts() -> None:
    """For a whole process: one interrupt has some time to tidy up before the next one counts."""
    last = -inf

    def interrupt(number: int, frame: object) -> None:
        nonlocal last
        if time.monotonic() - last >= _TIDYING_SECONDS:
            last = time.monotonic()
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    for number in _INTERRUPTS:
        if signal.getsignal(number) in (signal.default_int_handler, signal.SIG_DFL):
            signal.signal(number, interrupt)


def ignore_interrupts() -> None:
    """For a process that has only its exit left."""
    for number in _INTERRUPTS:
        signal.signal(number, signal.SIG_IGN)


def _is_main_thread() -> bool:
    """Only there does Python run signal handlers."""
    return threading.current_thread() is threading.main_thread()
