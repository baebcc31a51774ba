"""The result of a solve: every requested measure, at any load."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import asdict, dataclass, replace
from math import isfinite
from typing import TYPE_CHECKING, Any, NamedTuple

from psa_dist.display.results import describe, results_table, settings_text
from psa_dist.display.table import Displayed, Table
from psa_dist.driver.evidence import Evidence
from psa_dist.driver.request import Tolerance, checked_load, checked_loads
from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.models.base import Model
from psa_dist.plotting.plots import plot
from psa_dist.series.formula import sums_of
from psa_dist.series.measure import Measure

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes

_MOST_SHOWN_LOADS = 20


class Estimate(NamedTuple):
    """A value and its estimated absolute error, which is inf if none can be made."""

    value: float
    error: float
    converged: bool  # error <= atol + rtol * |value|


class Row(NamedTuple):
    load: float
    measure: str
    value: float
    error: float
    converged: bool


def json_row(row: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has null in place of NaN and infinity."""
    return {k: None if isinstance(v, float) and not isfinite(v) else v for k, v in row.items()}


@dataclass(frozen=True)
class RunInfo:
    """The settings behind a solution. The last three describe the call that made it."""

    order: int
    spread_cap: int | None
    words: int
    g: float
    shards: int
    coefficients: int
    sweep_seconds: float
    resumed_from: int | None


class Solution(Displayed):
    """Made by `solve` and `open`. `reason` says why results missed the tolerance, if some did."""

    def __init__(
        self,
        model: Model,
        evidence: Evidence,
        loads: Iterable[float],
        measures: Mapping[str, Measure],
        tolerance: Tolerance,
        run: RunInfo,
        reason: str | None,
    ) -> None:
        self.model, self._parts = model, model._parts()._replace(series=evidence.form)
        self.loads, self.measures = tuple(loads), tuple(measures)
        self.rtol, self.atol = tolerance.rtol, tolerance.atol
        self.run, self.reason = run, reason
        self._evidence, self._tolerance, self._formulas = evidence, tolerance, dict(measures)
        self._known: dict[tuple[float, str], Estimate] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Formulas are closures, and the model has them."""
        evidence = self._evidence
        plain = evidence.form.limit, evidence.form.shape, evidence.attempt, evidence.series
        return {**vars(self), "_formulas": {}, "_parts": None, "_evidence": plain}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        limit, shape, *runs = state["_evidence"]
        form = replace(state["model"]._series(), limit=limit, shape=shape)
        self._parts = self.model._parts()._replace(series=form)
        self._evidence = Evidence(form, *runs)

    def __copy__(self) -> "Solution":
        other = object.__new__(Solution)
        vars(other).update(vars(self))
        return other

    @property
    def converged(self) -> bool:
        """Whether all results at the solved loads meet the tolerance."""
        return all(row.converged for row in self._rows())

    def at(self, load: float) -> Mapping[str, Estimate]:
        """The measures at any stable load, without a new sweep."""
        return _AtLoad(self, checked_load(self._parts, load))

    def to_dict(self, loads: Iterable[float] | None = None) -> dict[str, Any]:
        """What `--format json` prints."""
        results = [json_row(row._asdict()) for row in self._rows(loads)]
        return {"model": self.model.to_dict(), "run": asdict(self.run), "results": results}

    def to_xarray(self, loads: Iterable[float] | None = None) -> "xarray.Dataset":
        """`value`, `error` and `converged` by load and measure."""
        import json

        import numpy as np
        import xarray

        rows = self._rows(loads)
        axes = {
            "load": [row.load for row in rows[:: len(self.measures)]],
            "measure": list(self.measures),
        }
        fields = {
            name: (
                tuple(axes),
                np.reshape([getattr(r, name) for r in rows], (-1, len(self.measures))),
            )
            for name in Estimate._fields
        }
        settings = {key: value for key, value in asdict(self.run).items() if value is not None}
        about = {"model": json.dumps(self.model.to_dict()), "rtol": self.rtol, "atol": self.atol}
        return xarray.Dataset(fields, axes, about | settings)

    def to_pandas(self, loads: Iterable[float] | None = None) -> "pandas.DataFrame":
        """One row for each load and measure, with its `value`, `error` and `converged`."""
        import pandas

        return pandas.DataFrame(self._rows(loads))

    def plot(self, measure: str | None = None, **how: Any) -> "Axes":
        """A picture of one measure. It takes the keywords of `psa_dist.plot`."""
        return plot(self, measure, **how)

    def _select(
        self, loads: Any = None, measures: Iterable[str] | None = None, arrival_rates: Any = None
    ) -> "Solution":
        """The same series, reporting other loads or measures."""
        other = copy(self)
        if loads is not None or arrival_rates is not None:
            other.loads = checked_loads(self._parts, loads, arrival_rates)
        if measures is not None:
            other.measures = tuple(dict.fromkeys(measures))
        missed = [row for row in other._rows() if not row.converged]
        if not missed:
            other.reason = None
        elif self.reason is None or (other.loads, other.measures) != (self.loads, self.measures):
            other.reason = (
                f"{len(missed)} of {len(other._rows())} results miss the tolerance, such as "
                f"{missed[-1].measure} at load {missed[-1].load:g}: solve again with that load"
            )
        return other

    def _headline(self) -> list[str]:
        """All measures if they were requested by name, or else the model's handful."""
        is_default = list(self.measures) == list(self._parts.measures.defaults)
        return list(self._parts.measures.headline if is_default else self.measures)

    def _table(self, headline_only: bool = True, brief: bool = True) -> Table:
        run, names = self.run, self._headline() if headline_only else self.measures
        settings = settings_text(run.order, run.spread_cap, run.words, run.g)
        notes = [f"rtol {self.rtol:g}, {settings}"]
        if hidden := [name for name in self.measures if name not in names]:
            missed = {row.measure for row in self._rows(None, hidden) if not row.converged}
            state = f"{len(missed)} missed the tolerance" if missed else "all converged"
            where = "to_pandas()" if brief else "--format csv"
            notes.append(f"{len(hidden)} more measures ({state}): see {where}")
        loads = self.loads
        if brief and len(loads) > _MOST_SHOWN_LOADS:
            loads = loads[: _MOST_SHOWN_LOADS // 2] + loads[-_MOST_SHOWN_LOADS // 2 :]
            notes.append(f"the first and last of {len(self.loads)} loads")
        notes += [self.reason] if brief and self.reason else []
        return results_table(describe(self.model), loads, names, self._estimate, self.rtol, notes)

    def _rows(
        self, loads: Iterable[float] | None = None, measures: Iterable[str] | None = None
    ) -> list[Row]:
        """Results without a warning, since each row says whether it converged."""
        chosen = self.loads if loads is None else checked_loads(self._parts, loads)
        names = self.measures if measures is None else tuple(measures)
        return [Row(load, name, *self._estimate(load, name)) for load in chosen for name in names]

    def _formula(self, name: str) -> Measure:
        if name not in self._formulas:
            measure = self._parts.measures[name]
            if not set(sums_of(measure)) <= set(self._evidence.main.settings.sums):
                raise InputError(f"measure {name!r} was not computed: solve again and request it")
            self._formulas[name] = measure
        return self._formulas[name]

    def _estimate(self, load: float, name: str) -> Estimate:
        if (load, name) not in self._known:
            found = self._evidence.assess(self._formula(name), load)
            converged = found.error <= self._tolerance.allowed(found.value)
            self._known[load, name] = Estimate(found.value, found.error, converged)
        return self._known[load, name]

    def _stopped_at(self, order: int) -> "Solution":
        """What the same runs would have given, had they ended at this order."""
        other = copy(self)
        other._evidence, other._known = self._evidence.stopped_at(order), {}
        other.run = replace(self.run, order=order)
        return other


class _AtLoad(Displayed, Mapping[str, Estimate]):
    """Lists the solved measures, and also answers for others that the same series give."""

    def __init__(self, solution: Solution, load: float) -> None:
        self._solution, self._load = solution, load

    def __getitem__(self, name: str) -> Estimate:
        solution, load = self._solution, self._load
        try:
            found = solution._estimate(load, str(name))
        except InputError as error:
            raise _UnknownMeasure(str(error)) from None
        if not found.converged and not (load in solution.loads and name in solution.measures):
            message = f"{name} at load {load:g} misses the tolerance: solve with this load included"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._solution.measures)

    def __len__(self) -> int:
        return len(self._solution.measures)

    def _table(self) -> Table:
        return self._solution._select([self._load])._table(headline_only=False)


class _UnknownMeasure(InputError, KeyError):
    """A KeyError too, so that `in` and `get` work."""

    __str__ = InputError.__str__
