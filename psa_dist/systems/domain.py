"""Which systems a solver takes.

A solver lists the types of a description that it knows, and the fields of each that it reads:

    Domain({Pool: "classes order capacity", Host: "rate weight"})

It takes a system only if every other field has its default, and every part in a listed field is of
a listed type. So a field or a type that is added later is declined until someone lists it.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any


class Domain:
    def __init__(self, reads: Mapping[type, str]) -> None:
        self._reads = {kind: frozenset(names.split()) for kind, names in reads.items()}

    def takes(self, system: object) -> bool:
        return self.knows(system) and next(self.declined(system), None) is None

    def declined(self, part: Any, name: str = "system") -> Iterator[str]:
        """Each thing in a description that lies outside this domain, as `name = value`."""
        if isinstance(part, tuple):
            if part and (isinstance(part[0], tuple) or is_dataclass(part[0])):
                for item in part:
                    yield from self.declined(item, name)
        elif type(part) in self._reads:
            for each in fields(part):
                value = getattr(part, each.name)
                if each.name in self._reads[type(part)]:
                    yield from self.declined(value, each.name)
                else:
                    yield from _changes(each.name, value, _default(each))
        elif is_dataclass(part) and not callable(part):  # a user's function is a plain value
            yield f"{name} = {part!r:.60}"

    def knows(self, system: object) -> bool:
        """Whether it takes any system of this type."""
        return type(system) in self._reads


def objection(solver: str, domains: Iterable[Domain], system: object) -> str | None:
    """None if one of a solver's domains takes the system. Else what the nearest one declines."""
    domains = [domain for domain in domains if domain.knows(system)]
    if any(domain.takes(system) for domain in domains):
        return None
    declined = [list(dict.fromkeys(domain.declined(system))) for domain in domains]
    what = min(declined, key=len)[0] if declined else "this kind of model"
    return f"{solver} does not take {what}: use another method"


def _changes(name: str, value: Any, default: Any) -> Iterator[str]:
    if is_dataclass(value) and type(value) is type(default):
        for each in (each.name for each in fields(value)):
            yield from _changes(f"{name}.{each}", getattr(value, each), getattr(default, each))
    elif value != default:
        yield f"{name} = {value!r:.60}"


def _default(each: Field[Any]) -> Any:
    return each.default if each.default_factory is MISSING else each.default_factory()
