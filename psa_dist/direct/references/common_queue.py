"""One line for all servers. An arrival picks a free server at random.

A line forms only while all servers are busy, and then has a law of its own: a geometric one if
nobody is lost. So the chain that is solved has no line: its lengths are the numbers of busy servers
of each rate.
"""

from collections.abc import Callable
from functools import partial
from math import inf, sqrt

import numpy as np

from psa_dist.direct.chain import Lengths, Moves, ReferenceChain, changed
from psa_dist.direct.law import CountLaw, DelayLaw
from psa_dist.direct.measures import Measures, Table, delay_measures, total_measures
from psa_dist.direct.references.burst_line import BurstLine
from psa_dist.direct.references.lossy_line import LEFT_OUT, LinePassage, line_weights
from psa_dist.direct.refine import too_many_queues
from psa_dist.direct.solved import StationaryLaw
from psa_dist.systems.pool import Pool

_MAX_SERVERS = 100_000
_NO_WASTE = ("mean_wasted_servers", "p_wasted_server")


def chain(pool: Pool, load: float) -> ReferenceChain:
    if pool.count > _MAX_SERVERS:
        raise too_many_queues(pool.count, _MAX_SERVERS)
    rates = pool.each("rate")
    classes, switches = pool.members(), pool.arrivals.switches()
    arriving = load * rates.sum() * np.array(pool.arrivals.rates)
    line = rates.sum(), 1 / (pool.patience or inf), (pool.capacity or inf) - len(rates)
    bursts = BurstLine(arriving, switches, *line) if pool.has_bursts else None

    def moves(busy: Lengths, spell: int) -> Moves:
        free = len(rates) - sum(busy)
        for index, (members, count) in enumerate(zip(classes, busy, strict=True)):
            yield (changed(busy, index, -1), spell), count * rates[members[0]]
            if free:
                share = (len(members) - count) / free
                yield (changed(busy, index, 1), spell), arriving[spell] * share
        if bursts:
            for other, rate in enumerate(switches[spell] + bursts.returns[spell] * (not free)):
                yield (busy, other), rate * (other != spell)

    is_plain = not (pool.capacity or pool.patience or bursts)
    measures = partial(_measures, pool, load) if is_plain else partial(_listed, pool, load, bursts)
    return ReferenceChain(((0,) * len(classes), 0), moves, measures, first_bound=len(rates))


def _stages(count: int, mass: float, ending: float = 1.0) -> CountLaw:
    """At least `count` stages, the last of which repeats until it ends with this chance."""
    return CountLaw(np.zeros(count + 1), mass * np.eye(count + 1)[count], 1, 1 - ending, ending)


def _measures(pool: Pool, load: float, solved: StationaryLaw) -> Measures:
    rates = pool.each("rate")
    classes, servers, speed = pool.members(), len(rates), rates.sum()
    totals = solved.lengths.sum(axis=1)
    full = totals == servers
    mass = solved.mass / np.where(full, 1 - load, 1.0)
    mass /= mass.sum()
    waits = float(mass[full].sum())
    head, tail = (np.bincount(totals, mass * part) for part in (~full, full))
    total = CountLaw(head, tail, 1, load, 1 - load)

    busy, clearing = np.zeros(servers), speed * (1 - load)
    service, sojourn = [], []
    for members, counts in zip(classes, solved.lengths.T, strict=True):
        rate, size = rates[members[0]], len(members)
        busy[members] = mass @ counts / size
        at_once = mass[~full] @ ((size - counts[~full]) / (servers - totals[~full]))
        later = waits * size * rate / speed
        slow, fast = sorted((rate, clearing))
        service.append((rate, _stages(1, at_once + later)))
        sojourn += [(rate, _stages(1, at_once)), (fast, _stages(2, later, slow / fast))]
    wait = DelayLaw([(clearing, CountLaw(np.array([head.sum(), waits]), np.zeros(2)))])
    table: Table = {
        **total_measures(total),
        "p_no_wait": lambda: float(head.sum()),
        **delay_measures("wait", lambda: wait),
        **delay_measures("sojourn", lambda: DelayLaw(sojourn)),
        **delay_measures("service", lambda: DelayLaw(service)),
        "p_join:j": lambda j: float(busy[j] * rates[j] / (load * speed)),
        "utilization:j": lambda j: float(busy[j]),
    }
    table |= _by_server(rates, total, table["p_join:j"], wait.mean)
    return Measures(classes, table, zeros=(*_NO_WASTE, "p_blocked", "p_abandon"))


def _by_server(
    rates: np.ndarray, total: CountLaw, joining: Callable[[int], float], served_wait: float
) -> Table:
    """The measures that depend on which server a customer gets.

    `served_wait` is the mean wait, with 0 for those who give up. A customer who has waited gets
    each server in proportion to its rate. The work is known beforehand only if they are equal.
    """

    def wait_at(j: int) -> float:
        return float(served_wait * rates[j] / rates.sum() / joining(j))

    table: Table = {"mean_wait:j": wait_at, "mean_sojourn:j": lambda j: wait_at(j) + 1 / rates[j]}
    if np.ptp(rates) == 0:
        table |= delay_measures("work", lambda: DelayLaw([(rates[0], total)]))
    return table


def _listed(pool: Pool, load: float, bursts: BurstLine | None, solved: StationaryLaw) -> Measures:
    """For a line whose law is listed length by length."""
    rates = pool.each("rate")
    classes, servers, speed = pool.members(), len(rates), rates.sum()
    sizes, each = np.array([len(c) for c in classes]), np.array([rates[c[0]] for c in classes])
    quitting, places = 1 / (pool.patience or inf), (pool.capacity or inf) - servers
    totals, spells = solved.lengths.sum(axis=1), np.array([spell for _, spell in solved.states])
    is_free, counts = totals < servers, solved.lengths[totals < servers]
    full = np.bincount(spells[~is_free], solved.mass[~is_free], len(pool.arrivals.rates))
    if bursts:
        factor, by_spell = bursts.masses(full)
    else:
        weights = line_weights(load * speed, speed, quitting, places)
        factor, by_spell = weights[0], np.outer(weights, full)
    free, line = solved.mass[is_free] * factor, by_spell.sum(axis=1)
    # An arrival sees each state in proportion to the rate of arrivals in it.
    finds_free = free * np.array(pool.arrivals.rates)[spells[is_free]]
    finds_line = by_spell @ pool.arrivals.rates
    whole, admitted = free.sum() + line.sum(), finds_free.sum() + finds_line[:-1].sum()
    masses = np.append(np.bincount(totals[is_free], free, servers), line) / whole
    total, busy = CountLaw(masses, 0 * masses), (free @ counts / sizes + line.sum()) / whole

    at_once = (finds_free / (servers - totals[is_free])) @ (sizes - counts) / admitted
    wait, sojourn = (
        LinePassage(at_once, finds_line[:-1] / admitted, ending, sizes * each, quitting)
        for ending in (each + inf, each)
    )
    flow, served = load * speed * admitted / whole, sizes * each * busy
    service = DelayLaw(
        [(r, _stages(1, p)) for r, p in zip(each, served / served.sum(), strict=True)]
    )
    class_of = np.empty(servers, int)
    for index, members in enumerate(classes):
        class_of[members] = index
    table: Table = {
        **total_measures(total),
        "p_blocked": lambda: finds_line[-1] / whole,
        "p_abandon": lambda: quitting * (line @ np.arange(len(line))) / whole / flow,
        "p_no_wait": lambda: finds_free.sum() / admitted,
        "service_level:t": lambda time: wait.served_within(time) * admitted / whole,
        **delay_measures("wait", lambda: wait),
        **delay_measures("sojourn", lambda: sojourn),
        **delay_measures("service", lambda: service),
        "p_join:j": lambda j: busy[class_of[j]] * rates[j] / flow,
        "utilization:j": lambda j: busy[class_of[j]],
    }
    table |= _by_server(rates, total, table["p_join:j"], wait.mean_if_served)

    def own_error(name: str, value: float) -> float:
        """Each length adds its rounding, and a long wait varies little beside its mean."""
        rounding = 1e-15 * len(masses) * (len(line) if name.startswith("sd_") else 1)
        return rounding * abs(value) + sqrt(LEFT_OUT) * name.startswith("p_")

    zeros = (*_NO_WASTE, *["p_blocked"] * (places == inf), *["p_abandon"] * (not quitting))
    return Measures(classes, table, zeros=zeros, own_error=own_error)
