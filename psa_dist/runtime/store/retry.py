"""Riding out an outage of a store: what is tried again, how often, and until when."""

import errno
import logging
import math
import random
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any, TypeVar

from psa_dist.runtime.background import in_background
from psa_dist.runtime.signals import keeping_interrupts

PATIENCE = 90.0  # seconds of outage that are waited for
MOMENT = 3.0  # for which a file that was written may be "not found"
PAUSES = (0.05, 4.0)  # between attempts: at first, and at most
SLOW, SILENT = 0.25, 1.0  # near the deadline: when a call is looked into, and a probe given up

# Waiting mends none of these.
_NAMES = "ENOSPC EDQUOT EFBIG EROFS EACCES EPERM ENOENT EEXIST ENOTDIR EISDIR ELOOP ENAMETOOLONG"
LASTING = {getattr(errno, name) for name in (*_NAMES.split(), "EINVAL", "ENOSYS", "EBADF")}

log = logging.getLogger("psa_dist")
T = TypeVar("T")


class Unavailable(OSError):
    """The store stayed out of reach. That says nothing of what it holds."""


class NotYet(OSError):
    """The store answers, but does not show something that it should."""


@dataclass
class _Outage:
    warned: float = -math.inf
    given_up: float = -math.inf  # until a call succeeds
    reason: str = ""


class Retry:
    """Exponential back-off, up to a `time.monotonic()` deadline.

    A store that works is not bound by the deadline, so that a solve can save what it has.
    """

    def __init__(self, deadline: float | None) -> None:
        self._deadline = math.inf if deadline is None else deadline
        self._is_patient = True
        self._outage = _Outage()

    def __reduce__(self) -> tuple[Any, ...]:
        """Machines share no clock. Time spent under way only moves a worker's last try."""
        return _arrive, (self.seconds_left(), self._is_patient)

    def once(self) -> "Retry":
        """The same without second attempts."""
        reference = Retry(self._deadline)
        reference._is_patient, reference._outage = False, self._outage
        return reference

    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def grace(self) -> float:
        """How long to wait for tidying up that is not needed."""
        if self._outage.given_up > -math.inf:
            return 0.0
        return min(10 * SILENT, max(self.seconds_left(), SILENT))

    def repeat(self, attempt: Callable[[], T], location: str) -> T:
        """The first success. One outage is waited for once, however many calls meet it."""
        started, pause = time.monotonic(), PAUSES[0]
        if self._outage.given_up >= self._deadline:
            raise Unavailable(self._outage.reason)
        is_patient = self._is_patient and started > self._outage.given_up + PATIENCE
        end = (
            min(started + PATIENCE, max(self._deadline, started + SLOW)) if is_patient else started
        )
        last_outage = -math.inf
        while True:
            try:
                with keeping_interrupts():
                    result = attempt()
            except Unavailable:
                raise
            except OSError as error:
                now = time.monotonic()
                if not _is_lasting(error):
                    last_outage = now
                elif isinstance(error, FileExistsError) or now >= min(last_outage + MOMENT, end):
                    raise  # but a server that is starting may refuse anything for a moment
                if now >= end:
                    raise self._give_up(location, error, now - started) from error
                if not isinstance(error, NotYet):
                    self._warn(location, error, started, end)
                longest = min(pause, MOMENT / 4) if isinstance(error, NotYet) else pause
                time.sleep(min(longest * random.uniform(0.5, 1), end - now))
                pause = min(2 * pause, PAUSES[1])
            else:
                self._outage.given_up = -math.inf
                return result

    def watch(self, call: Callable[[], T], probe: Callable[[], object]) -> T:
        """One call. At the deadline it is left behind, unless `probe` shows a store at work."""
        if self._deadline == math.inf:
            return call()
        result = in_background(call)
        while not wait([result], min(max(self.seconds_left() - SILENT, SLOW), PATIENCE)).done:
            if self.seconds_left() <= SILENT:
                answer: Future[Any] = in_background(probe)
                wait([result, answer], SILENT, return_when="FIRST_COMPLETED")
                if not result.done() and (not answer.done() or answer.exception()):
                    raise TimeoutError(errno.ETIMEDOUT, "it does not answer")
        return result.result()

    def _warn(self, location: str, error: OSError, started: float, end: float) -> None:
        now = time.monotonic()
        if started + SILENT < now < end - SILENT and now > self._outage.warned + PATIENCE:
            self._outage.warned = now
            message = "The store %s is out of reach (%s); trying for another %.0f s."
            log.warning(message, location, error.strerror or error, end - now)

    def _give_up(self, location: str, error: OSError, seconds: float) -> Unavailable:
        when = "when max_time ended" if self.seconds_left() <= 0 else f"for {seconds:.0f} s"
        why = (
            f"store {location} was out of reach {when} ({error.strerror or error}); its "
            "checkpoints stand, so run the same command again once it is back"
        )
        self._outage.given_up, self._outage.reason = time.monotonic(), why
        return Unavailable(why)


def _arrive(seconds_left: float, is_patient: bool) -> Retry:
    policy = Retry(time.monotonic() + seconds_left)
    policy._is_patient = is_patient
    return policy


def _is_lasting(error: OSError) -> bool:
    return error.errno in LASTING or isinstance(error, PermissionError | FileExistsError)
