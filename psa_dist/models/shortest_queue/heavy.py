"""The limits of identical queues as e = 1 - load goes to 0 (Blanc 1992, Table V).

They are measures like any other, taken at a load so near 1 that the rest is below rounding. The
poles cancel in the formulas, before any series enters.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from psa_dist.models.parts import Catalogue, Parts
from psa_dist.models.shortest_queue.model import ShortestQueue
from psa_dist.series.measure import Measure, Number, Point

NEARLY_FULL_LOAD = 1 - 2.0**-53


class HeavyTraffic(ShortestQueue):
    """Give only `queues`. The limits count time in the unit of a total service rate of 1."""

    def _parts(self) -> Parts:
        return super()._parts()._replace(reference=None)

    def _catalogue(self) -> Catalogue:
        plain, queues = super()._catalogue(), self._fleet().queues

        def limit(name: str, of: Callable[[Number, Number], Number], low: float = 0.0) -> Measure:
            def formula(at: Point) -> Number:
                return of(plain[name].formula(at), 1 - at.load)

            return Measure(formula, low)

        def slope(name: str) -> dict[str, Measure]:
            return {f"{name}/e": limit(name, lambda value, e: value / e)}

        limits = {
            **slope("p_empty"),
            "mean_customers-1/e": limit("mean_customers", lambda mean, e: mean - 1 / e, -inf),
            "sd_customers^2-load/e^2": limit("sd_customers", lambda sd, e: sd**2 - (1 - e) / e**2),
            **slope("p_no_wait"),
            "mean_wait-1/e": limit("mean_wait", lambda mean, e: queues * mean - 1 / e, -inf),
            "sd_wait^2-1/e^2-(queues-1)/e": limit(
                "sd_wait", lambda sd, e: (queues * sd) ** 2 - 1 / e**2 - (queues - 1) / e, -inf
            ),
            "(1-correlation)/e^2": limit("correlation:1,2", lambda r, e: (1 - r) / e**2),
            "p_spread_above_one": plain["p_spread_above_one"],
            "mean_spread": plain["mean_spread"],
            **slope("p_wasted_server"),
            **slope("mean_wasted_servers"),
        }
        return replace(plain, defaults=limits)
