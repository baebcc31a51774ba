"""The line of a common queue, as it is found by an admitted customer who has to wait.

The servers together work at `rate`, and each waiting customer gives up at `quit_rate`. A line of j
has the weight B_j = arriving^j / ((rate + quit_rate) ... (rate + j quit_rate)). The time until a
server would take the customer who finds it is a sum of exponential stages, at the rates
rate + i quit_rate for i from 0 to j. With z(t) = (1 - exp(-quit_rate t)) / quit_rate:

    its density, times B_j, is      rate exp(-rate t) (arriving z)^j / j!
    k stages are over by t with     A_k = exp(-rate t) rate ... (rate + (k - 1) quit_rate) z^k / k!

Both are read off the Laplace transform. All sums below add positive terms only.
"""

from functools import cached_property

import gmpy2
from gmpy2 import mpfr

from psa_dist.models.common_queue.terms import (
    UnimodalLaw,
    check_count,
    falling,
    harmonic_sums,
    log_factorial,
    log_product,
    negligible,
)
from psa_dist.series.measure import Number

_ENDLESS = 1 << 600  # no product of the rates that the fields allow comes near


class EndlessLine:
    """Nobody is lost, so the line is geometric and the wait exponential."""

    p_abandon, log_full, places = 0, mpfr("-inf"), 0

    def __init__(self, load: Number, rate: Number) -> None:
        self._load, self._drain = load, rate * (1 - load)
        self.log_mass = -gmpy2.log(1 - load)
        self.waits = 1 / self._drain, 2 / self._drain**2
        self.p_served, self.wait_if_served = 1, self.waits[0]

    def log_weight(self, length: int) -> Number:
        return length * gmpy2.log(self._load)

    def chances(self) -> tuple[list[Number], Number]:
        """Of the first lengths, and the ratio by which the further ones fall."""
        return [1 - self._load], self._load

    def length(self, power: int) -> Number:
        mean = self._load / (1 - self._load)
        return mean if power == 1 else mean * (1 + 2 * mean)

    def wait_above(self, time: Number) -> Number:
        return gmpy2.exp(-self._drain * time)

    def in_service(self, time: Number, service_rate: float) -> Number:
        slower, gap = min(self._drain, service_rate), abs(self._drain - service_rate)
        overlap = -gmpy2.expm1(-gap * time) / gap if gap else time
        return self._drain * overlap * gmpy2.exp(-slower * time)


class LossyLine:
    """It has so many `places`, or its customers give up, or both."""

    def __init__(self, load: Number, rate: Number, quit_rate: Number, places: int | None) -> None:
        self._arriving, self._rate, self._quit = load * rate, rate, quit_rate
        self.places = _ENDLESS if places is None else places
        self._last = max(self.places - 1, 0)
        self._peak = self._likeliest(rate)
        self._found = UnimodalLaw(self._rise, self._peak, self._last, self.log_weight(self._peak))
        self.log_mass = self._found.log_mass if self.places else mpfr("-inf")
        self.log_full = mpfr("-inf") if places is None else self.log_weight(places)

    def _rise(self, length: int) -> Number:
        return self._arriving / (self._rate + (length + 1) * self._quit)

    def _likeliest(self, rate: Number) -> int:
        """The longest line at which arrivals keep up, if the servers work at this rate."""
        if self._arriving <= rate:
            return 0
        return (
            int(min((self._arriving - rate) / self._quit, self._last)) if self._quit else self._last
        )

    def log_weight(self, length: int) -> Number:
        if length > self.places:
            return mpfr("-inf")
        leaving = log_product(self._rate + self._quit, self._quit, length)
        return length * gmpy2.log(self._arriving) - leaving

    def _chance(self, length: int) -> Number:
        return gmpy2.exp(self.log_weight(length) - self._found.log_mass)

    def chances(self) -> tuple[list[Number], Number]:
        return self._found.from_zero()[: self.places], 0

    def length(self, power: int) -> Number:
        return self._found.moments[power - 1]

    @cached_property
    def _fates(self) -> tuple[Number, Number, Number, Number]:
        """The chance of service, the wait's two moments, and its mean with 0 for those who quit.

        In place n a customer moves up or quits at rate + n quit_rate. One who starts in place n
        gets to place i with the ratio of their rates.
        """
        stages, means = harmonic_sums(self._rate, self._quit, self._found.first)
        served = first = second = if_served = mpfr(0)
        for place, chance in enumerate(self._found.chances, self._found.first + 1):
            stay = 1 / (self._rate + place * self._quit)
            stages, means, share = stages + stay, means + place * stay, chance * stay
            served += share
            first += share * place
            second += share * means
            if_served += share * stages
        return self._rate * served, first, 2 * second, self._rate * if_served

    @property
    def p_served(self) -> Number:
        return self._fates[0]

    @property
    def waits(self) -> tuple[Number, Number]:
        return self._fates[1:3]

    @property
    def wait_if_served(self) -> Number:
        return self._fates[3]

    @property
    def p_abandon(self) -> Number:
        return self._quit * self.waits[0]

    def _z(self, time: Number) -> Number:
        return -gmpy2.expm1(-self._quit * time) / self._quit if self._quit else time

    def _at_least(self, length: int) -> Number:
        if length <= self._peak:
            return gmpy2.fsum(self._found.chances[max(length - self._found.first, 0) :])
        return self._chance(length) * gmpy2.fsum(falling(self._rise, range(length, self._last)))

    def wait_above(self, time: Number) -> Number:
        """The customer is still patient, and k stages are over but the line was at least k long."""
        if not time:
            return mpfr(1)
        rate, quit_rate, z = self._rate, self._quit, self._z(time)

        def more_stages(k: int) -> Number:
            return (rate + k * quit_rate) * z / (k + 1)

        likeliest = (rate * z - 1) * gmpy2.exp(quit_rate * time) if rate * z > 1 else 0
        start = int(min(likeliest, self._arriving * z, self._last))
        ahead = falling(lambda k: more_stages(k) * min(self._rise(k), 1), range(start, self._last))
        top = start + len(ahead) - 1
        log_over = log_product(rate * z, quit_rate * z, top) - log_factorial(top)
        over = gmpy2.exp(log_over - (rate + quit_rate) * time)
        chance, at_least = self._chance(top), self._at_least(top)
        total, least = over * at_least, negligible()
        for k in range(top - 1, -1, -1):
            over /= more_stages(k)
            chance /= self._rise(k)
            at_least += chance
            total += (term := over * at_least)
            if k < start and term <= least * total:
                break
            check_count((top - k) // 2)
        return total

    def in_service(self, time: Number, service_rate: float) -> Number:
        """The chance that a service at this rate has begun and not ended.

        It needs the sum over j of J_j, the integral up to `time` of
        g_j = exp(-decay t) (arriving z)^j / j!. Integration by parts gives J_(j-1) from J_j.
        """
        if not time:
            return mpfr(0)
        arriving, quit_rate, z = self._arriving, self._quit, self._z(time)
        decay, y = self._rate - service_rate + quit_rate, arriving * z
        start = int(min(y, self._likeliest(decay)))
        ahead = falling(
            lambda j: arriving / max((j + 1) / z, decay + (j + 1) * quit_rate),
            range(start, self._last),
        )
        top = start + len(ahead) - 1
        log_scale = gmpy2.log(self._rate) - service_rate * time - self._found.log_mass
        g = gmpy2.exp(log_scale - decay * time + top * gmpy2.log(y) - log_factorial(top))
        if decay and decay * z * gmpy2.exp(quit_rate * time) > top + 1:
            # Most of the integral to infinity lies before `time`, so taking off the rest is safe.
            log_whole = top * gmpy2.log(arriving) - log_product(decay, quit_rate, top + 1)
            rest = falling(lambda k: k / (z * (decay + (k - 1) * quit_rate)), range(top, 0, -1))
            integral = gmpy2.exp(log_scale + log_whole)
            integral -= g * gmpy2.fsum(rest) / (decay + top * quit_rate)
        else:
            later = falling(
                lambda k: z * (decay + k * quit_rate) / (k + 1), range(top + 1, _ENDLESS)
            )
            integral = g * z / (top + 1) * gmpy2.fsum(later)
        total, least = integral, negligible()
        for j in range(top, 0, -1):
            integral = (g + (decay + j * quit_rate) * integral) / arriving
            g *= j / y
            total += integral
            if j < start and integral <= least * total:
                break
            check_count((top - j) // 2)
        return total
