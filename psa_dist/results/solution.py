"""The result of a solve: every requested measure, at any load."""

import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, Any, Self

from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.measures.labels import Labels
from psa_dist.methods import report
from psa_dist.methods.answers import Answers, CrossCheck
from psa_dist.methods.base import NOTHING, Json, Sums
from psa_dist.methods.names import DIRECT
from psa_dist.methods.question import MOST_MEASURES, checked_load, checked_loads
from psa_dist.methods.record import record_of, restored
from psa_dist.methods.series import Series
from psa_dist.models.base import Model
from psa_dist.models.registry import findings_of
from psa_dist.results.plotting.plots import plot
from psa_dist.results.values import Estimate, Row, RunInfo, json_row
from psa_dist.runtime.clusters.threads import Threads
from psa_dist.series.engine.engine import Engine
from psa_dist.text.checks import several
from psa_dist.text.digits import marked
from psa_dist.text.results import describe, results_table, unit_notes
from psa_dist.text.table import Displayed, Table

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes

_MOST_SHOWN_LOADS = 20
# A reader of format 2 needs exactly these keys in the record of a series.
_FORMAT_2_RUN = ("order", "spread_cap", "words", "g", "shards")
_FORMAT_2_CALL = ("coefficients", "sweep_seconds", "resumed_from")


class Solution(Displayed):
    """Made by `solve` and `open`. `reason` says why results missed the tolerance, if some did."""

    _typed: Sequence[str] = ()  # the measures as the user spelled them

    def __init__(
        self,
        model: Model,
        answers: Answers,
        run: RunInfo,
        reason: str | None,
        typed: Sequence[str] | None = None,
    ) -> None:
        question = answers.question
        self.model, self.loads, self.measures = model, question.loads, tuple(question.measures)
        self.rtol, self.atol = question.tolerance.rtol, question.tolerance.atol
        self.run, self._typed = run, tuple(typed or ())
        self.reason = reason and self._labels().within(reason)
        self._answers, self._parts, self._tolerance = answers, question.parts, question.tolerance
        # What the solve left open at these loads stays so in tables, which must print at once.
        self._closed, self._highest = frozenset(self.loads), max(self.loads)

    @classmethod
    def _from_record(cls, model: Model, record: Json, sums: Sums) -> "Solution":
        answers, check = restored(model._parts(), record, sums), record.get("check")
        if check is not None:
            check = CrossCheck(**check | {key: tuple(check[key]) for key in ("loads", "measures")})
        run = RunInfo(
            **record["run"], method=answers.methods[0].name, check=check, seed=answers.seed
        )
        solution = cls(model, answers, run, record["reason"])
        if answers.methods[0].is_exact or (answers.series and answers.series.evidence):
            # The record holds a curve or nothing, and the results are worked out from that.
            solution._closed = frozenset()
        return solution

    def _record(self) -> Json:
        run = self.run.to_dict()
        del run["method"], run["seed"]
        check = run.pop("check")
        kept = _FORMAT_2_RUN + _FORMAT_2_CALL
        run = {key: value for key, value in run.items() if value is not None or key in kept}
        about = {"check": check, "run": run, "reason": self.reason}
        return record_of(self._answers) | about | findings_of(self.model)

    def __getstate__(self) -> Json:
        """The model's parts hold closures, so they are made anew."""
        methods = self._answers.methods
        sums = {key: each for method in methods for key, each in method.sums().items()}
        plain = {k: v for k, v in vars(self).items() if k not in ("_answers", "_parts")}
        limits = {key: getattr(self._answers.question, key) for key in ("max_time", "max_memory")}
        found = {method.key: method.found for method in methods}
        return plain | {"_answers": (self._record(), sums, found, limits)}

    def __setstate__(self, state: Json) -> None:
        record, sums, found, limits = state["_answers"]
        answers = restored(state["model"]._parts(), record, sums, **limits)
        for method in answers.methods:
            method.found = found[method.key]
        vars(self).update(state, _answers=answers, _parts=answers.question.parts)

    def __copy__(self) -> "Solution":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    @property
    def converged(self) -> bool:
        """Whether all results at the solved loads meet the tolerance."""
        loads = self.loads[::-1]  # where time ran out, the last are missing
        return all(self._estimate(x, name).converged for x in loads for name in self.measures)

    def at(self, load: float | str) -> Mapping[str, Estimate]:
        """The measures at any stable load. A method without a curve solves again."""
        return _AtLoad(self, checked_load(self._parts, load, self._highest))

    def to_dict(self, loads: Iterable[float] | None = None) -> dict[str, Any]:
        """What `--format json` prints."""
        named = self._labels().fields(self.measures)
        results = [
            json_row(row._asdict()) | named[row.measure] | self._label(*row[:2])
            for row in self._rows(loads)
        ]
        return self._about() | {"results": results}

    def _about(self) -> Json:
        return {"model": self.model.to_dict(), "run": self.run.to_dict()} | self.model._unit_field()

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
        if any(marks := self._simulated(rows)):
            fields["simulated"] = tuple(axes), np.reshape(marks, (-1, len(self.measures)))
        settings = {key: value for key, value in self.run.to_dict().items() if value is not None}
        settings |= {"check": json.dumps(settings["check"])} if "check" in settings else {}
        about = {"model": json.dumps(self.model.to_dict()), "rtol": self.rtol, "atol": self.atol}
        return xarray.Dataset(fields, axes, about | settings | self.model._unit_field())

    def to_pandas(self, loads: Iterable[float] | None = None) -> "pandas.DataFrame":
        """One row for each load and measure, with its `value`, `error` and `converged`."""
        import pandas

        frame = pandas.DataFrame(rows := self._rows(loads))
        frame.attrs.update(self.model._unit_field())
        return frame.assign(simulated=marks) if any(marks := self._simulated(rows)) else frame

    def plot(self, measure: str | None = None, **how: Any) -> "Axes":
        """A picture of one measure. It takes the keywords of `psa_dist.plot`."""
        return plot(self, measure, **how)

    def _select(
        self, loads: Any = None, measures: Iterable[str] | None = None, arrival_rates: Any = None
    ) -> Self:
        """The same answers, reporting other loads or measures."""
        other = copy(self)
        if loads is not None or arrival_rates is not None:
            other.loads = checked_loads(self._parts, loads, arrival_rates)
        if measures is not None:
            other._typed = several("measures", measures, MOST_MEASURES)
            other.measures = tuple(dict.fromkeys(map(self._proper, other._typed)))
        missed = [row for row in other._rows() if not row.converged]
        if not missed:
            other.reason = None
        elif self.reason is None or (other.loads, other.measures) != (self.loads, self.measures):
            other.reason = (
                f"{len(missed)} of {len(other._rows())} results miss the tolerance, such as "
                f"{other._labels()[missed[-1].measure]} at load {missed[-1].load:g}: solve again "
                "with that load"
            )
        return other

    def _is_simulated(self, load: float, name: str) -> bool:
        return self._answers.is_simulated(load, name)

    def _method(self, load: float, name: str) -> str:
        """The method that gave this result, or "" if none did."""
        giver = self._answers.settled(load, name)[0]
        if giver is None:
            return ""
        # A simulation leaves some measures to their formulas.
        return DIRECT if giver.is_random and not giver.is_simulated(name) else giver.name

    @property
    def _has_simulated(self) -> bool:
        return self.run.seed is not None

    def _simulated(self, rows: Iterable[Row]) -> list[bool]:
        return [self._is_simulated(row.load, row.measure) for row in rows]

    def _label(self, load: float, name: str) -> Json:
        """What a row of JSON has besides the columns."""
        return {"simulated": True} if self._is_simulated(load, name) else {}

    def _labels(self) -> Labels:
        return Labels(self.model._clock(), self._typed)

    def _cell(self, load: float, name: str, most: int) -> str:
        return marked(*self._estimate(load, name), most, self._is_simulated(load, name))

    def _headline(self) -> list[str]:
        """All measures if they were requested by name, or else the model's handful."""
        is_default = list(self.measures) == list(self._parts.measures.defaults)
        return list(self._parts.measures.headline if is_default else self.measures)

    def _table(
        self, headline_only: bool = True, brief: bool = True, verbose: bool = False
    ) -> Table:
        names = self._headline() if headline_only else self.measures
        self._fetch(self.loads, self.measures)
        notes = self._footer(verbose) + unit_notes(self.model)
        if headline_only and "mean_sojourn" in names:
            notes.append("mean_sojourn is the mean response time: the wait plus the service.")
        if hidden := [name for name in self.measures if name not in names]:
            loads = self.loads[::-1]
            missed = [k for k in hidden if not all(self._estimate(x, k).converged for x in loads)]
            state = f"{len(missed)} missed the tolerance" if missed else "all converged"
            where = "to_pandas()" if brief else "--format csv"
            notes.append(f"{len(hidden)} more measures ({state}): see {where}.")
        loads = self.loads
        if brief and len(loads) > _MOST_SHOWN_LOADS:
            loads = loads[: _MOST_SHOWN_LOADS // 2] + loads[-_MOST_SHOWN_LOADS // 2 :]
            notes.append(f"These are the first and last of {len(self.loads)} loads.")
        notes += [self.reason] if brief and self.reason else []
        title, label = describe(self.model), self._labels().__getitem__
        return results_table(
            title, loads, names, self._estimate, self.rtol, notes, self._is_simulated, label
        )

    def _footer(self, verbose: bool) -> list[str]:
        return report.footer(self._answers, self.run.check, self.loads, verbose)

    def _rows(
        self, loads: Iterable[float] | None = None, measures: Iterable[str] | None = None
    ) -> list[Row]:
        """Results without a warning, since each row says whether it converged."""
        chosen = self.loads if loads is None else checked_loads(self._parts, loads)
        names = self.measures if measures is None else tuple(measures)
        self._fetch(chosen, names)
        return [Row(load, name, *self._estimate(load, name)) for load in chosen for name in names]

    def _fetch(self, loads: Iterable[float], names: Sequence[str]) -> None:
        """Several results at once, which spares a method without a curve some solves."""
        is_asked = self._answers.question.measures.keys() >= set(names)
        self._answers.fetch([x for x in loads if not is_asked or x not in self._closed], names)

    def _is_unreached(self, load: float) -> bool:
        """Whether the time ran out before any result at this load."""
        asked, methods = self._answers.question.measures, self._answers.methods
        if load not in self._closed or any(load in method.found for method in methods):
            return False
        return all(name in asked for name in self.measures)

    def _estimate(self, load: float, name: str) -> Estimate:
        answers = self._answers
        is_closed = load in self._closed and name in answers.question.measures
        if not is_closed and answers.lacks(load, name):
            answers.fetch([load], [name])
        value, error = answers.get(load, name) or NOTHING
        return Estimate(value, error, error <= self._tolerance.allowed(value))

    def _completed(self, load: float, name: str) -> Estimate:
        """Also where the solve had no time for it."""
        self._answers.fetch([load], [name])
        return self._estimate(load, name)

    def _proper(self, name: str) -> str:
        """The results state their unit, so a plain number is in that unit."""
        catalogue = self._parts.measures
        return replace(catalogue, clock=catalogue.clock._replace(is_implied=False)).proper(name)

    def _by_series(self) -> "Solution":
        """Where `auto` took another method, the series is swept now, on this machine."""
        question = self._answers.question
        if self.run.order is not None or not question.may_switch:
            return self
        series, limit = Series(question), question.max_time
        if series.objection() is not None:
            raise InputError("only a series has an order to draw against, and there is none here")
        with Engine(model={}, client=Threads(None), max_memory=question.max_memory) as engine:
            series.check_fit(engine)
            series.sweep(engine, inf if limit is None else time.monotonic() + limit)
        return Solution(self.model, Answers(question, [series]), RunInfo(**series.settings()), None)

    def _stopped_at(self, order: int) -> "Solution":
        """What the same runs would have given, had they ended at this order."""
        assert self._answers.series is not None
        other, series = copy(self), self._answers.series.stopped_at(order)
        other._answers, other._closed = Answers(series.question, [series]), frozenset()
        other.run = replace(self.run, order=order)
        return other

    def _seconds_for(self, load: float) -> float:
        """About what one more load of this size costs."""
        first = self._answers.methods[0]
        return 0.0 if first is self._answers.series else first.seconds([load])


class _AtLoad(Displayed, Mapping[str, Estimate]):
    """Lists the solved measures, and also answers for others that the same work gives."""

    def __init__(self, solution: Solution, load: float) -> None:
        self._solution, self._load = solution, load

    def __getitem__(self, name: str) -> Estimate:
        solution, load = self._solution, self._load
        try:
            name = name if name in solution.measures else solution._proper(str(name))
            found = solution._completed(load, name)
        except InputError as error:
            raise _UnknownMeasure(str(error)) from None
        if not found.converged and not (load in solution.loads and name in solution.measures):
            label = solution._labels()[name]
            message = (
                f"{label} at load {load:g} misses the tolerance: solve with this load included"
            )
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
