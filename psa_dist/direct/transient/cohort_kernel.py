"""Uniformization of one customer's place in a line that is served in order of arrival.

The state k is the number of customers ahead. With s servers of rate mu, where a waiting customer
gives up at the rate theta:

    k -> k - 1   at the rate  min(k, s) mu + max(k - s, 0) theta
    k -> gone    at the rate  mu if k < s, and theta otherwise

A customer is in service while k < s. So when servers go off duty, the customers who came last go
back to the head of the line. A wait ends as soon as k < s, and a sojourn when the customer is gone.

`mass[k]` is the amount of customers in state k, and `aged[k]` that times their age.
"""

from math import exp, inf
from typing import Any

import numpy as np

from psa_dist.runtime.compiled.jit import inlined, kernel

# The totals: the integrals over time of the mass and of the aged mass, and the masses that have
# given up, that have begun service, and that are left at the horizon.
TIME, AGED_TIME, GAVE_UP, BEGUN, LEFT = range(5)
SCRATCH_ROWS, POISSON_ROWS = 4, 700

_NEGLECTED = 1e-20  # of the mass that a customer starts with
_MOST_MEAN = 400.0  # steps at once, so that exp(-mean) is a normal float
_DOWN, _STAY, _END, _AGED_END = range(SCRATCH_ROWS)


@inlined
def _ahead_rate(k: int, servers: int, rate: float, quitting: float) -> float:
    return min(k, servers) * rate + max(k - servers, 0) * quitting


@inlined
def _carry(
    vectors: Any, low: int, top: int, line: Any, clock: Any, source: Any, first: int, totals: Any
) -> None:
    """Through one time of a Poisson clock, for the states from `low` to `top`.

    Unless `source` has no rows, `source[step, k - first]` is the rate of new customers.
    """
    mass, aged, scratch = vectors
    servers, rate, quitting = line
    pace, duration, poisson, count = clock
    down, stay, end, aged_end = scratch[_DOWN], scratch[_STAY], scratch[_END], scratch[_AGED_END]
    for k in range(low, top + 2):
        down[k] = _ahead_rate(k, servers, rate, quitting) / pace
        stay[k] = 1.0 - down[k] - (rate if k < servers else quitting) / pace
        end[k] = aged_end[k] = 0.0
    tick, edge = 1 / pace, min(max(servers, low), top + 1)
    for step in range(count):
        weight, to_end = duration * poisson[step, 0], poisson[step, 1]
        if low > 0:
            totals[BEGUN] += weight * mass[low] * down[low] * pace
        waiting, served, older = 0.0, 0.0, 0.0
        for k in range(np.uint64(low), np.uint64(top + 1)):
            own, own_aged, above = mass[k], aged[k], k + np.uint64(1)
            waiting, served = (waiting + own, served) if k >= edge else (waiting, served + own)
            older += own_aged
            end[k] += to_end * own
            aged_end[k] += to_end * own_aged
            mass[k] = stay[k] * own + down[above] * mass[above]
            aged[k] = stay[k] * own_aged + down[above] * aged[above] + tick * own
        totals[TIME] += weight * (waiting + served)
        totals[AGED_TIME] += weight * older
        totals[GAVE_UP] += weight * waiting * quitting
        if len(source):
            for k in range(max(low, first), first + source.shape[1]):
                mass[k] += tick * source[step, k - first]
    for k in range(low, top + 1):
        mass[k], aged[k] = end[k], aged_end[k]


@inlined
def _poisson(mean: float, weights: Any) -> int:
    """The same weights as `step_weights` has. Returns their number."""
    chance, count = exp(-mean), 0
    while count <= mean + 1 or chance > _NEGLECTED:
        weights[count, 1] = chance
        count += 1
        chance *= mean / count
    above = chance
    for step in range(count - 1, -1, -1):
        weights[step, 0] = above / mean
        above += weights[step, 1]
    return count


@inlined
def _to_the_end(mass: Any, aged: Any, low: int, top: int, line: Any, totals: Any) -> None:
    """Where the servers stay for ever, the mean time in each state follows from the one above."""
    servers, rate, quitting = line
    inflow, aged_inflow = 0.0, 0.0
    for k in range(top, low - 1, -1):
        down = _ahead_rate(k, servers, rate, quitting)
        leaving = down + (rate if k < servers else quitting)
        if leaving == 0:
            totals[TIME] = totals[AGED_TIME] = inf
            return
        time = (mass[k] + inflow) / leaving
        aged_time = (aged[k] + time + aged_inflow) / leaving
        inflow, aged_inflow = down * time, down * aged_time
        totals[TIME] += time
        totals[AGED_TIME] += aged_time
        totals[GAVE_UP] += time * quitting * (k >= servers)
    totals[BEGUN] += inflow


@kernel
def arrive(
    vectors: Any, is_wait: bool, line: Any, clock: Any, source: Any, first: int, totals: Any
) -> None:
    """The customers who arrive during one span, up to its end. The vectors have a spare place."""
    low = line[0] if is_wait else 0
    top = len(vectors[0]) - 2
    if low <= top:
        _carry(vectors, low, top, line, clock, source, first, totals)


@kernel
def follow(
    masses: Any,
    aged: Any,
    starts: Any,
    horizon: float,
    is_wait: bool,
    roster: Any,
    buffers: Any,
    totals: Any,
) -> int:
    """Follow each row of `masses` from its start, for the time `horizon`, and use it up.

    The roster has the ends, servers, rates and rates of giving up of the pieces of time, of which
    the last has no end. Returns the last piece that had a say.
    """
    ends, servers, rates, quittings = roster
    scratch, poisson, no_source = buffers
    reach = 0
    for row in range(len(masses)):
        mass, now, stop, piece = masses[row], starts[row], starts[row] + horizon, 0
        top, whole = len(mass) - 2, 0.0
        for k in range(top + 1):
            whole += mass[k]
        while True:
            line = servers[piece], rates[piece], quittings[piece]
            low = servers[piece] if is_wait else 0
            for k in range(min(low, top + 1)):
                totals[BEGUN] += mass[k]
                mass[k] = aged[k] = 0.0
            while top >= 0 and mass[top] <= _NEGLECTED * whole:
                mass[top] = aged[top] = 0.0
                top -= 1
            until, reach = min(ends[piece], stop), max(reach, piece)
            if top < 0 or now >= stop:
                break
            if until == inf:
                _to_the_end(mass, aged, low, top, line, totals)
                top = -1
                break
            pace = _ahead_rate(top + 1, line[0], line[1], line[2])
            if now < until:
                pace = max(pace, 1 / (until - now))
                duration = min(until - now, _MOST_MEAN / pace)
                clock = pace, duration, poisson, _poisson(pace * duration, poisson)
                _carry((mass, aged, scratch), low, top, line, clock, no_source, 0, totals)
                now = until if duration == until - now else now + duration
            piece += now >= ends[piece] and now < stop
        for k in range(top + 1):
            totals[LEFT] += mass[k]
            aged[k] = 0.0
    return reach
