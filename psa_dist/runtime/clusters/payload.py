"""Values that may hold the user's functions, and so bytecode, which is tied to one Python."""

import sys
from typing import Any, NamedTuple

import cloudpickle

from psa_dist.errors import InputError
from psa_dist.version import __version__


class Versions(NamedTuple):
    python: str
    psa_dist: str | None


OWN_VERSIONS = Versions(f"{sys.version_info.major}.{sys.version_info.minor}", __version__)


def check_versions(name: str, found: Versions, client: Versions = OWN_VERSIONS) -> None:
    if found.python != client.python:
        raise InputError(
            f"{name} runs Python {found.python}; start it with Python {client.python}, "
            "as on the client"
        )
    if found.psa_dist != client.psa_dist:
        has = f"runs psa-dist {found.psa_dist}" if found.psa_dist else "cannot import psa-dist"
        raise InputError(f"{name} {has}; install version {client.psa_dist} there, as on the client")


class _Sealed(NamedTuple):
    versions: Versions
    pickled: bytes


class Payload:
    """It travels as bytes, and only a task opens it. So the scheduler needs none of the user's
    modules, and a worker that joined unchecked refuses it in words.
    """

    def __init__(self, value: Any, nbytes: int = 0) -> None:
        self._value, self._nbytes = value, nbytes

    def __sizeof__(self) -> int:
        return self._nbytes

    def __reduce__(self) -> tuple[Any, ...]:
        return Payload, (self.sealed()._value, self._nbytes)

    def sealed(self) -> "Payload":
        if isinstance(value := self._value, _Sealed):
            return Payload(value, self._nbytes)
        try:
            return Payload(_Sealed(OWN_VERSIONS, cloudpickle.dumps(value)), self._nbytes)
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"the model cannot be sent to the workers ({error}); keep files, locks and the "
                "like out of its functions"
            ) from None

    def open(self) -> Any:
        if isinstance(value := self._value, _Sealed):
            check_versions("a worker", OWN_VERSIONS, client=value.versions)
            try:
                self._value = cloudpickle.loads(value.pickled)
            except MemoryError:
                raise
            except Exception as error:
                raise InputError(
                    f"a worker cannot load the model ({error}); install its module there, or "
                    "define its functions in the script itself"
                ) from None
        return self._value
