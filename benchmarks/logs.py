"""Seeded logs of requests with bursts, drawn without any code of the package."""

from typing import NamedTuple

import numpy as np


class Traffic(NamedTuple):
    """Calm spells and bursts take turns. Times are in seconds, and durations are lognormal."""

    rates: tuple[float, float] = (80.0, 220.0)
    spells: tuple[float, float] = (20.0, 5.0)
    spell_law: str = "exponential"
    duration: float = 0.08
    log_deviation: float = 1.3

    @property
    def rate(self) -> float:
        return float(np.average(self.rates, weights=self.spells))


SPELL_LAWS = {  # each with mean 1
    "exponential": lambda random, n: random.standard_exponential(n),
    "constant": lambda random, n: np.ones(n),
    "uniform": lambda random, n: 2 * random.random(n),
    "erlang": lambda random, n: random.gamma(3, 1 / 3, n),
    "lognormal": lambda random, n: random.lognormal(-0.6, 1.2**0.5, n),
}


def drawn(traffic: Traffic, requests: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The times and the durations of so many requests."""
    random = np.random.default_rng(seed)
    cycles = int(1.5 * requests / traffic.rate / sum(traffic.spells)) + 30
    stays = np.tile(traffic.spells, cycles) * SPELL_LAWS[traffic.spell_law](random, 2 * cycles)
    counts = random.poisson(np.tile(traffic.rates, cycles) * stays)
    ends, lengths = np.repeat(np.cumsum(stays), counts), np.repeat(stays, counts)
    times = np.sort(ends - lengths * random.random(len(ends)))[:requests]
    deviation = traffic.log_deviation
    return times, traffic.duration * random.lognormal(-(deviation**2) / 2, deviation, len(times))


def write(path, times: np.ndarray, durations: np.ndarray) -> None:
    """As a server would: ISO times to the millisecond, and durations in milliseconds."""
    with open(path, "w") as file:
        file.write("timestamp,path,status,duration_ms\n")
        for part in np.array_split(np.arange(len(times)), len(times) // 100_000 + 1):
            moments = np.datetime64("2026-03-02T09:00") + (1e3 * times[part]).astype("m8[ms]")
            rows = zip(moments.astype(str).tolist(), (1e3 * durations[part]).tolist(), strict=True)
            file.writelines(f"{stamp}Z,/search,200,{taken:.2f}\n" for stamp, taken in rows)
