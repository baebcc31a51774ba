"""The search for the fewest servers that meet the targets."""

from math import ceil, floor, inf

from psa_dist.analysis.searches import Search, Trial
from psa_dist.analysis.sizes import Sizes
from psa_dist.analysis.solver import Solver
from psa_dist.analysis.targets import Standing, Targets
from psa_dist.errors import InputError
from psa_dist.methods.names import SIMULATION
from psa_dist.models.base import Model
from psa_dist.models.load_balancer import LoadBalancer
from psa_dist.models.shortest_queue.model import DOMAIN as SHORTEST_QUEUE
from psa_dist.series.driver.request import LEAST_RTOL

_EASY_LOAD = 0.8
_ROUGH = 0.05  # the first rtol, where digits are dear


def _has_dear_digits(model: Model, solver: Solver) -> bool:
    """Whether it may be simulated, where each further digit costs 100 times as much."""
    parts = model._parts()
    is_balancer = isinstance(model, LoadBalancer) and not SHORTEST_QUEUE.takes(parts.reference)
    is_asked = solver.options.get("method") == SIMULATION
    return is_asked or (is_balancer and not parts.measures.is_closed)


def _tried(model: Model, load: float, targets: Targets, first: Targets, solver: Solver) -> Trial:
    """Dear digits are added only while the targets, or the `first` of them, are undecided."""
    finest = solver.tolerance.rtol
    rtol = max(finest, _ROUGH) if _has_dear_digits(model, solver) else finest
    while True:
        solution = solver(model, load, targets.measures, rtol=rtol)
        load = solution.loads[0]
        standing = targets.standing(solution, load)
        is_decided = standing.is_decided and first.standing(solution, load).is_decided
        if is_decided or rtol == finest or not solution.converged or solver.is_late:
            return Trial(solution, load, standing)
        rtol = max(min(rtol, targets.distance(solution, load)) / 2, rtol / 8, finest)
        rtol = finest if rtol < LEAST_RTOL else rtol


def fewest_servers(sizes: Sizes, rate: float, targets: Targets, solver: Solver) -> Search:
    """It starts at an easy load, because the nearly unstable sizes are the dearest."""
    one, most = sizes.one()._loads(), sizes.most
    offered = rate / one.total_rate()
    surplus, own = sizes.surplus, len(sizes.own)
    unstable = max(floor(offered * (1 + 1e-12) / (one.limit or inf) - surplus), own - 1, 0)
    if unstable >= most:
        raise InputError(
            f"arrival rate {rate:g} needs over max_queues = {most} servers to be stable: "
            f"{sizes.remedy}raise the service rate"
        )
    trials: dict[int, Trial] = {}
    # The fewest servers for the other targets are the best chance for those that more would harm.
    harmed, helped = targets.split(sizes.is_harmed)

    def standing(queues: int, wanted: Targets) -> Standing:
        if queues not in trials:
            load = offered / (queues + surplus)
            trials[queues] = _tried(sizes.model(queues), load, targets, helped, solver)
        return wanted.standing(*trials[queues][:2])

    def fewest(wanted: Targets, low: int, start: int) -> int:
        """The least size above `low` that meets them, or else the last one tried."""

        def is_met(queues: int) -> bool:
            return standing(queues, wanted) == Standing.MET

        high, step = min(max(start, low + 1), most), 1
        while not is_met(high) and high < most and not solver.is_late:
            low, high, step = high, min(high + step, most), 2 * step
        while is_met(high) and high - low > 1 and not solver.is_late:
            middle = (low + high + 1) // 2
            low, high = (low, middle) if is_met(middle) else (middle, high)
        return high

    def each_in_turn() -> tuple[int, int]:
        for high in range(unstable + 1, most + 1):
            if standing(high, helped) == Standing.MET or solver.is_late:
                break
        possible = [n for n in trials if standing(n, helped) != Standing.MISSED]
        return min(possible, default=high + 1), high

    def by_halving() -> tuple[int, int]:
        """A target with a hump is met by the fewest servers for the rest, or past its hump."""
        easy, (humped, steady) = ceil(offered / _EASY_LOAD - surplus), helped.split(sizes.has_hump)
        high = fewest(steady, unstable, easy)
        if standing(high, humped) != Standing.MET and high < most:
            high = fewest(helped, high, easy)
        missed = [n for n in trials if n <= high and standing(n, helped) == Standing.MISSED]
        return max(missed, default=unstable) + 1, high

    # Servers that are slower than the fleet's mean may help, then harm, and then help again.
    least, high = each_in_turn() if surplus > 0 else by_halving()
    best = trials[high] if trials[high].standing == Standing.MET else None
    if least in trials and standing(least, harmed) == Standing.MISSED:
        least = most + 1
    bounds = least, inf if best is None else high
    is_decided = least > most if best is None else least == high
    return Search(best, bounds, is_decided, [trials[queues] for queues in sorted(trials)])
