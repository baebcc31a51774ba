"""A common queue at one load. An arrival finds a free server, has to wait, or is turned away."""

from collections.abc import Callable
from functools import cached_property, partial

import gmpy2
from gmpy2 import mpfr

from psa_dist.measures.quantiles import crossing
from psa_dist.models.common_queue.bank import Bank
from psa_dist.models.common_queue.lines import EndlessLine, LossyLine
from psa_dist.models.common_queue.terms import negligible
from psa_dist.models.erlang import ErlangMixture, Mixture
from psa_dist.series.measure import Number

_CLOSE = 2**54  # the relative width of a quantile's last bracket, over what the sums leave out
_TIE = mpfr(2) ** -100


class CommonQueueLaw:
    """Times are those of admitted customers. A `power` is 1 or 2, for the first two moments."""

    def __init__(
        self, bank: Bank, load: Number, capacity: int | None, patience: float | None
    ) -> None:
        self._bank, self._load, self._free = bank, load, bank.while_free(load)
        self._line: EndlessLine | LossyLine
        if capacity is None and patience is None:
            self._line = EndlessLine(load, bank.rate)
        else:
            quit_rate = 1 / mpfr(patience) if patience else mpfr(0)
            places = None if capacity is None else capacity - bank.servers
            self._line = LossyLine(load, bank.rate, quit_rate, places)
        logs = self._free.log_mass, self._line.log_mass, self._line.log_full
        masses = [gmpy2.exp(each - max(logs)) for each in logs]
        self._log_mass = max(logs) + gmpy2.log(total := sum(masses))
        self._p_free, self._p_line, self._p_full = (mass / total for mass in masses)
        admitted = self._p_free + self._p_line
        self._at_once, self._delayed = self._p_free / admitted, self._p_line / admitted
        self._flow = load * bank.rate * admitted

    def _mean(self, of_busy: Callable[[int], Number]) -> Number:
        all_busy = (self._p_line + self._p_full) * of_busy(self._bank.servers)
        return self._p_free * self._bank.mean(of_busy, self._free) + all_busy

    def _busy(self, power: int) -> Number:
        all_busy = (self._p_line + self._p_full) * self._bank.servers**power
        return self._p_free * self._free.moments[power - 1] + all_busy

    def customers(self, power: int) -> Number:
        line, busy = self._waiting(1), self._busy(power)
        return busy + (line if power == 1 else self._waiting(2) + 2 * self._bank.servers * line)

    def _waiting(self, power: int) -> Number:
        return self._p_line * self._line.length(power) + self._p_full * self._line.places**power

    def p_customers(self, count: int) -> Number:
        waiting = count - self._bank.servers
        if waiting < 0:
            return gmpy2.exp(self._bank.log_weight(count, self._load) - self._log_mass)
        return gmpy2.exp(self._line.log_weight(waiting) - self._log_mass)

    def p_no_wait(self) -> Number:
        return self._at_once

    def p_blocked(self) -> Number:
        return self._p_full

    def p_abandon(self) -> Number:
        return self._delayed * self._line.p_abandon

    def wait(self, power: int) -> Number:
        return self._delayed * self._line.waits[power - 1]

    def _time_in_service(self, power: int) -> Number:
        """With 0 for those who give up."""
        return (self._busy(1) if power == 1 else 2 * self._mean(self._bank.work)) / self._flow

    def service(self, power: int) -> Number:
        """Of those who are served."""
        return self._time_in_service(power) / (self._at_once + self._delayed * self._line.p_served)

    def sojourn(self, power: int) -> Number:
        """After a wait, the server is any one in proportion to its rate."""
        mixed = self._delayed * self._line.wait_if_served * self._bank.servers / self._bank.rate
        return self.wait(power) + self._time_in_service(power) + (2 * mixed if power == 2 else 0)

    def work(self, power: int) -> Number:
        """For equal servers only."""
        (rate,) = self._bank.counts
        return (self.customers(power) + (power - 1) * self.customers(1)) / mpfr(rate) ** power

    @cached_property
    def _work(self) -> Mixture:
        """For equal servers only: one exponential phase for each customer."""
        (rate,), (line, decay) = self._bank.counts, self._line.chances()
        free = self._free.from_zero(self._bank.servers)
        weights = [self._p_free * p for p in free] + [self._p_line * p for p in line]
        weights += [self._p_full] * (len(line) == self._line.places)  # else it is negligible
        return Mixture([ErlangMixture(mpfr(rate), weights, decay)])

    def p_work_above(self, time: Number) -> Number:
        return self._work.above(time)

    def work_quantile(self, level: float) -> Number:
        return max(self._work.quantile(level), 0)

    def wait_at(self, rate: float) -> Number:
        """Of those whom a server of this rate serves."""
        waited = self._delayed * self._line.wait_if_served * rate / self._bank.rate
        return waited / self.p_join(rate)

    def sojourn_at(self, rate: float) -> Number:
        return self.wait_at(rate) + 1 / mpfr(rate)

    def utilization(self, rate: float) -> Number:
        return self._mean(partial(self._bank.is_busy, rate))

    def p_join(self, rate: float) -> Number:
        return self.utilization(rate) * rate / self._flow

    @cached_property
    def _joins_at_once(self) -> dict[float, Number]:
        """The chance that a customer finds a server of each rate free, and picks it."""
        bank = self._bank

        def picks(rate: float, busy: int) -> Number:
            return (1 - bank.is_busy(rate, busy)) / (bank.servers - busy)

        return {
            rate: count * self._at_once * self._free.mean(partial(picks, rate))
            for rate, count in bank.counts.items()
        }

    def p_wait_above(self, time: Number) -> Number:
        return self._delayed and self._delayed * self._line.wait_above(mpfr(time))

    def service_level(self, time: Number) -> Number:
        """A service that never ends has begun by this time exactly if it is still going on."""
        return self._p_free + (self._p_line and self._p_line * self._line.in_service(mpfr(time), 0))

    def p_sojourn_above(self, time: Number) -> Number:
        time, total = mpfr(time), self.p_wait_above(time)
        for rate, count in self._bank.counts.items():
            total += self._joins_at_once[rate] * gmpy2.exp(-rate * time)
            if later := self._delayed * count * rate / self._bank.rate:
                total += later * self._line.in_service(time, rate)
        return total

    def wait_quantile(self, level: float) -> Number:
        return _quantile(self.p_wait_above, self.wait, level)

    def sojourn_quantile(self, level: float) -> Number:
        return _quantile(self.p_sojourn_above, self.sojourn, level)


def _quantile(
    above: Callable[[Number], Number], moment: Callable[[int], Number], level: float
) -> Number:
    beyond = 1 - mpfr(level)

    def excess(time: Number) -> Number:
        return gmpy2.log(above(time) / beyond)

    if not excess(0) > _TIE:
        return 0
    spread = gmpy2.sqrt((moment(2) - moment(1) ** 2) * level / beyond)
    high = moment(1) + spread  # Cantelli's inequality
    return crossing(excess, high, close=_CLOSE * negligible(), enough=0)
