"""The exit statuses, and what goes to stderr."""

import errno
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from psa_dist.cli.wording import respelled
from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.runtime.signals import exit_on_sigterm
from psa_dist.text.table import printable

DONE, FAILED, REFUSED, MISSED = 0, 1, 2, 3


def tell(message: object) -> None:
    """One line on stderr."""
    line = printable(respelled(" ".join(str(message).splitlines())))
    print("psa-dist:", line, file=sys.stderr, flush=True)


class _Teller(logging.Handler):
    """Looks up stderr anew each time, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def _warnings_on_stderr() -> Iterator[None]:
    log, handler = logging.getLogger("psa_dist"), _Teller(logging.WARNING)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # told after the results
            yield
    finally:
        log.removeHandler(handler)


def guarded(command: Callable[[], int]) -> int:
    """Run a command. Only a fault in this package ends in a traceback."""
    try:
        with exit_on_sigterm(), _warnings_on_stderr():
            status = command()
            sys.stdout.flush()
            return status
    except InputError as error:
        tell(error)
        return REFUSED
    except KeyboardInterrupt:
        tell("interrupted")
        return 128 + signal.SIGINT
    except SystemExit as leaving:
        if leaving.code == 128 + signal.SIGTERM:
            tell("terminated")
        return leaving.code if isinstance(leaving.code, int) else FAILED
    except MemoryError:
        tell("the memory ran out: give a --max-memory below what is free, or a smaller model")
    except (OSError, RuntimeError) as error:
        if _is_closed_pipe(error):
            # Python flushes stdout once more as it ends, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            tell(str(error) or repr(error))
    return FAILED


def _is_closed_pipe(error: Exception) -> bool:
    """Windows reports one as an invalid argument, with neither a file's name nor its own code."""
    if os.name == "nt" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None and getattr(error, "winerror", None) is None
    return isinstance(error, BrokenPipeError)
