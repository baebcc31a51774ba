"""Import paths and class names of earlier releases, which users' models and pickles still use.

Nothing in the package imports through them.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each earlier module, and the one that holds its names now.
_MODULES = {
    "best": "results.best",
    "driver": "series.driver",
    "driver.request": "series.driver.request",
    "lattice": "series.lattice",
    "lattice.base": "series.lattice.base",
    "lattice.by_longest": "series.lattice.by_longest",
    "lattice.by_total": "series.lattice.by_total",
    "lattice.partitions": "series.lattice.partitions",
    "models.names": "measures.names",
    "plans": "results.plan",
    "series.epsilon": "series.acceleration.epsilon",
    "series.sight": "series.acceleration.resolution",
    "solution": "results.solution",
    "sweeps": "series.sweeps",
    "sweeps.chain": "series.sweeps.chain",
    "sweeps.general": "series.sweeps.general",
    "sweeps.general.recursion": "series.sweeps.general.recursion",
    "sweeps.recursion": "series.sweeps.recursion",
}
_CLASSES = {"Shape": "SeriesTraits"}
_PREFIX = "psa_dist."


class _AliasImporter:
    """Makes an earlier module when it is first imported, so that unused ones cost nothing."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _MODULES:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, alias: ModuleType) -> None:
        home = import_module(_PREFIX + _MODULES[alias.__name__.removeprefix(_PREFIX)])
        names: dict[str, Any] = {
            name: value
            for name, value in vars(home).items()
            if not name.startswith("_") and not isinstance(value, ModuleType)
        }
        names |= {old: names[new] for old, new in _CLASSES.items() if new in names}
        vars(alias).update(names)


def install() -> None:
    sys.meta_path.append(_AliasImporter())
