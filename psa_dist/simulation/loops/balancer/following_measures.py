"""The measures of the loop that follows each request: plain averages over the requests."""

from math import inf
from typing import ClassVar

import numpy as np

from psa_dist.measures.family import Unit
from psa_dist.measures.names import family_of, key_of
from psa_dist.simulation.balance import Balance
from psa_dist.simulation.bound import UNSEEN
from psa_dist.simulation.loop import Statistic, Tally
from psa_dist.simulation.loops.balancer.histogram import Histogram, binned
from psa_dist.simulation.loops.balancer.measures import HostMeasures
from psa_dist.simulation.loops.lengths import deviation
from psa_dist.simulation.loops.pooled import TAILS
from psa_dist.systems.service import Measured

ONE_STRATUM = np.zeros(1, int)
_MOMENTS = ("admitted", "prompt", "wait", "wait2", "service", "sojourn", "sojourn2", "gave_up")
_MOST_UNSEEN = 0.25  # Of a moment of the service time. With more unseen, there is no bound.


class _Averages(Balance):
    def __init__(self, samples: Tally) -> None:
        super().__init__(samples, ONE_STRATUM)
        self.samples = samples

    def per_request(self, key: str) -> np.ndarray:
        sums = self.samples[key] if key in self.samples else self.moment(key)
        return (sums.T / self.moment("admitted")).T

    def moment(self, key: str) -> np.ndarray:
        return self.samples["moments"][:, _MOMENTS.index(key)]


class RequestEstimators(HostMeasures):
    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = HostMeasures.FAMILIES | dict.fromkeys(
        ("sd_wait", "sd_sojourn", "p_abandon", "service_level:t", *TAILS), ()
    )

    def knows(self, name: str) -> bool:
        """A common line is in no server's length, so Little's law gives no time at one server."""
        is_at_a_server = key_of(name) in ("mean_wait:j", "mean_sojourn:j")
        return super().knows(name) and not (is_at_a_server and self.setting.is_common)

    def requests(self, hosts: np.ndarray, delays: np.ndarray, sizes: np.ndarray) -> Tally:
        """A request's service counts with its mean where it can, which has no noise."""
        is_served, times = hosts >= 0, delays + sizes
        services = is_served / self.setting.rates[hosts.astype(int)]
        sums = len(hosts), np.count_nonzero(delays == 0), delays.sum(), (delays**2).sum()
        of_services = services.sum(), times.sum(), (times**2).sum(), len(hosts) - is_served.sum()
        tally = {"moments": np.array([*sums, *of_services], float)}
        if limits := self.asked("service_level"):
            in_time = [np.count_nonzero(is_served & (delays <= t)) for (t,) in limits]
            tally["in_time"] = np.array(in_time, float)
        for time, values in (("wait", delays), ("sojourn", times)):
            if limits := self.asked(f"p_{time}_above"):
                tally[f"{time}_above"] = np.array([(values > t).sum() for (t,) in limits], float)
            if self.asked(f"{time}_quantile"):
                atoms = self._atoms(time)
                tally[f"{time}_atoms"], tally[f"{time}_bins"] = binned(values, atoms, self.service)
        return tally

    def _atoms(self, time: str) -> np.ndarray:
        """The times that many requests take exactly."""
        is_constant = time == "sojourn" and not self.setting.scv
        return np.unique(1 / self.rate) if is_constant else np.zeros(1)

    def of_samples(self, samples: Tally) -> dict[str, Statistic]:
        at = _Averages(samples)
        figures = self.judged(at, samples, samples["entrance"][:, 2] / samples["time"].sum(axis=1))
        chance = UNSEEN / max(at.moment("admitted")[0], UNSEEN)
        return {name: self._with_long_services(name, it, chance) for name, it in figures.items()}

    def _with_long_services(self, name: str, figure: Statistic, chance: float) -> Statistic:
        """Allows for the services that are too rare to have been met, which have this chance.

        No scatter among the replications shows them, but their law is known. As in Pollaczek and
        Khinchine's formulas, a mean follows the second moment of the service time, and a deviation
        the third. A probability changes by the share of the time that such services last, with
        the busy periods that they start.
        """
        setting, family = self.setting, family_of(name)
        if figure.is_exact or family is None:
            return figure
        figure = figure._replace(is_share=family.unit is Unit.PROBABILITY or family.is_quantile)
        if setting.pool.is_exponential:
            return figure
        if figure.is_share:
            busy = setting.load if setting.is_endless else min(setting.load, 0.9)
            bias = setting.pool.service.rare_share(1, chance) / (1 - busy) * figure.unit
        else:
            power = 3 if family.is_deviation or family.unit is Unit.CORRELATION else 2
            share = setting.pool.service.rare_share(power, chance)
            size = max(abs(float(figure.values[0])), figure.is_signed)
            bias = size * share / (1 - share) if share < _MOST_UNSEEN else inf
        return figure._replace(bias=figure.bias + bias)

    def p_blocked(self, at: _Averages) -> Statistic:
        return Statistic(at.samples["entrance"][:, 1] / at.samples["entrance"][:, 0])

    def p_abandon(self, at: _Averages) -> Statistic:
        return Statistic(at.per_request("gave_up"))

    def p_no_wait(self, at: _Averages) -> Statistic:
        return Statistic(at.per_request("prompt"))

    def service_level(self, at: _Averages, time: float) -> Statistic:
        in_time = at.per_request("in_time")[:, self.asked("service_level").index((time,))]
        return Statistic(in_time * (1 - self.p_blocked(at).values))

    def p_join(self, at: _Averages, host: int) -> Statistic:  # type: ignore[override]
        """Those who give up join none."""
        of_served = super().p_join(at, host)
        return of_served._replace(values=of_served.values * (1 - at.per_request("gave_up")))

    def mean_wait(self, at: _Averages) -> Statistic:
        return Statistic(at.per_request("wait"), self.slowest_service)

    def mean_sojourn(self, at: _Averages) -> Statistic:
        return Statistic(at.per_request("wait") + at.per_request("service"), self.slowest_service)

    def sd_wait(self, at: _Averages) -> Statistic:
        return deviation(at.per_request("wait"), at.per_request("wait2"), self.slowest_service)

    def sd_sojourn(self, at: _Averages) -> Statistic:
        return deviation(
            at.per_request("sojourn"), at.per_request("sojourn2"), self.slowest_service
        )

    def _above(self, time: str, at: _Averages, limit: float) -> Statistic:
        shares = at.per_request(f"{time}_above")[:, self.asked(f"p_{time}_above").index((limit,))]
        is_sure = time == "sojourn" and limit < self.setting.shortest_sojourn
        return Statistic(shares, is_exact=is_sure)

    def _quantile(self, time: str, at: _Averages, level: float) -> Statistic:
        shares = at.per_request(f"{time}_atoms"), at.per_request(f"{time}_bins")
        histogram = Histogram(self._atoms(time), *shares, self.service)
        is_stepped = isinstance(self.setting.pool.service, Measured)
        return histogram.stepped_quantile(level) if is_stepped else histogram.quantile(level)

    def p_wait_above(self, at: _Averages, time: float) -> Statistic:
        return self._above("wait", at, time)

    def p_sojourn_above(self, at: _Averages, time: float) -> Statistic:
        return self._above("sojourn", at, time)

    def wait_quantile(self, at: _Averages, level: float) -> Statistic:
        return self._quantile("wait", at, level)

    def sojourn_quantile(self, at: _Averages, level: float) -> Statistic:
        return self._quantile("sojourn", at, level)
