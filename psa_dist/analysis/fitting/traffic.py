"""`fit`, and the traffic that it finds."""

import os
import warnings
from collections.abc import Callable, Iterable
from math import inf
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from psa_dist.analysis.fitting import review
from psa_dist.analysis.fitting.arrivals import dispersion_of, fitted_arrivals
from psa_dist.analysis.fitting.durations import table_of
from psa_dist.analysis.fitting.log import LogFormat, read_log
from psa_dist.analysis.fitting.requests import Requests, prepared
from psa_dist.errors import FitWarning, InputError
from psa_dist.methods.names import SEED
from psa_dist.runtime.progress import watcher_of
from psa_dist.systems.arrivals import Modulated
from psa_dist.text import checks
from psa_dist.text.digits import time_text
from psa_dist.text.sheets.cells import checked_mark
from psa_dist.text.table import Displayed, Table
from psa_dist.text.units import checked_unit, seconds_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from psa_dist.analysis.fitting.replay import Replay
    from psa_dist.models.base import Model

_LEVELS = (0.5, 0.9, 0.99, 0.999)  # of the durations' quantiles in the report


def fit(
    log: "str | os.PathLike[str] | Any",
    time: str | None = None,
    duration: str | None = None,
    duration_unit: str | None = None,
    time_unit: str = "s",
    *,
    date: str | None = None,
    time_format: str | None = None,
    stamp: Literal["start", "end"] = "start",
    start: Any = None,
    end: Any = None,
    gap: float | str | None = "auto",
    seed: int = SEED,
    max_memory: int | str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: Callable[[int, int, int], None] | None = None,
) -> "FittedTraffic":
    """Fit bursts and a table of durations to a log of requests: a CSV or xlsx file, or a DataFrame.

    `time` and `duration` name its columns. The result's `fields` go into a shortest queue, a common
    queue or a load balancer, and are in `time_unit`, as is its `arrival_rate`. Where a steady model
    misleads, there is a `FitWarning`. docs/traffic.md has the other options.
    """
    if stamp not in ("start", "end"):
        raise checks.refuse("stamp", stamp, "'start' or 'end', for the moment that a row's time is")
    unit = None if duration_unit is None else checked_unit(duration_unit, "duration_unit")
    form = LogFormat(
        time,
        duration,
        date,
        unit,
        checked_unit(time_unit),
        time_format,
        checked_mark(decimal),
        sheet,
        encoding,
    )
    silence = (
        None if gap == "auto" else inf if gap in (None, "none") else checks.duration("gap", gap)
    )
    seed, watcher = checks.whole("seed", seed, 0, 2**63 - 1), watcher_of(progress)
    memory = checks.memory_size("max_memory", max_memory)
    found = read_log(log, form, memory, lambda rows: watcher.working(f"{rows:,} rows read", None))
    if unit and found.durations is None:
        raise InputError("duration_unit is given for no column: name the column in duration")
    watcher.working("fitting", None)
    traffic = FittedTraffic(
        prepared(found, start, end, silence, stamp == "end", seed), form.time_unit, seed
    )
    for caution in traffic.warnings:
        warnings.warn(caution, FitWarning, stacklevel=2)
    return traffic


class FittedTraffic(Displayed):
    """`fields` and `arrival_rate` are the model. Printing it says how good the fit is."""

    def __init__(self, requests: Requests, time_unit: str, seed: int) -> None:
        self._requests, self._seconds = requests, seconds_in(time_unit)
        self._dispersion = dispersion_of(requests)
        with threadpool_limits(1):  # on such small products, further threads only spin
            self._arrivals = fitted_arrivals(requests, self._dispersion, seed)
        self._durations = None if requests.durations is None else table_of(requests.durations)
        self.arrival_rate = requests.rate * self._seconds
        self.warnings = list(review.cautions(requests, self._arrivals, self._dispersion))
        self.fields: dict[str, Any] = {"time_unit": time_unit}
        if isinstance(bursts := self._arrivals.model, Modulated):
            rates = np.round(bursts.rates, 7) * self.arrival_rate
            self.fields["burst_rates"] = _rounded(rates, 4)
            self.fields["burst_durations"] = _rounded(np.array(bursts.durations) / self._seconds, 4)
        if self._durations is not None:
            self.fields["service_durations"] = _rounded(self._durations[0] / self._seconds, 5)
            self.fields["service_counts"] = self._durations[1].tolist()

    def replay(
        self, model: "Model", measures: str | Iterable[str] | None = None, **options: Any
    ) -> "Replay":
        """Send the log itself through the model's servers, and solve them under the fitted traffic.

        The options are those of `solve`, and `rtol` is 0.1 unless it is given.
        """
        from psa_dist.analysis.fitting.replay import replay

        return replay(self._requests, self.fields, self.arrival_rate, model, measures, options)

    def plot(self) -> "Figure":
        """The variance of the counts by window, and the tail of the durations, in log and model."""
        from psa_dist.results.plotting.fits import plot_fit

        durations, dispersion = self._requests.durations, self._dispersion
        of_model = dispersion.of_model(self._arrivals.model, self._requests.rate)
        tails = (
            None if durations is None or self._durations is None else (durations, *self._durations)
        )
        return plot_fit(dispersion.windows, dispersion.of_log, of_model, tails)

    def to_dict(self) -> dict[str, Any]:
        return {
            "fields": self.fields,
            "arrival_rate": self.arrival_rate,
            "requests": len(self._requests.times),
            "comparison": [
                dict(zip(("figure", "log", "model"), row, strict=True)) for row in self._rows()
            ],
            "notes": self._notes(),
            "warnings": self.warnings,
        }

    def _rows(self) -> list[tuple[str, float, float]]:
        dispersion = self._dispersion
        of_model = dispersion.of_model(self._arrivals.model, self._requests.rate)
        rows = [
            (f"variance / mean of the counts in {time_text(window)}", float(log), float(model))
            for window, log, model in zip(
                dispersion.windows, dispersion.of_log, of_model, strict=True
            )
        ][:: 4 if len(of_model) > 8 else 2]
        if (durations := self._requests.durations) is not None and self._durations is not None:
            values, counts = self._durations
            unit, scale = self.fields["time_unit"], self._seconds
            means = durations.mean() / scale, np.average(values, weights=counts) / scale
            rows.append((f"mean duration, {unit}", *map(float, means)))  # type: ignore[arg-type]
            of_log = np.quantile(durations, _LEVELS, method="inverted_cdf") / scale
            tabled = np.quantile(values, _LEVELS, method="inverted_cdf", weights=counts) / scale
            for level, log, model in zip(_LEVELS, of_log.tolist(), tabled.tolist(), strict=True):
                rows.append((f"{100 * level:g}% of the durations, {unit}", log, model))
        return rows

    def _notes(self) -> list[str]:
        requests = self._requests
        misfit = self._dispersion.misfit(self._arrivals.model, requests.rate)
        notes = [
            review.arrivals_in_words(self._arrivals, requests.rate),
            review.quality_in_words(self._dispersion, misfit),
        ]
        if requests.durations is None:
            notes.append("The log has no durations, so give the model a service_time.")
        return notes + requests.notes

    def _table(self, with_warnings: bool = True) -> Table:
        requests = self._requests
        title = (
            f"{requests.name}: {len(requests.times):,} requests in {time_text(requests.span)}, at "
            f"{self.arrival_rate:.5g}/{self.fields['time_unit']}"
        )
        rows = [(name, f"{log:.4g}", f"{model:.4g}") for name, log, model in self._rows()]
        notes = self._notes() + self.warnings * with_warnings
        return Table(title, ("", "log", "model"), rows, notes)


def _rounded(values: np.ndarray, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]
