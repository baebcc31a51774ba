"""Writes access.csv, a made-up log of a million requests, for docs/from-a-log.md.

Requests come at 80 a second for 20 s on average, and then at 220 a second for 5 s. Their durations
are lognormal, with a mean of 80 ms.
"""

import sys

import numpy as np
import pandas as pd

requests, random = int(sys.argv[1]) if sys.argv[1:] else 1_000_000, np.random.default_rng(0)
cycles = requests // 1000 + 10
stays = random.exponential(np.tile([20, 5], cycles))
counts = random.poisson(np.tile([80, 220], cycles) * stays)
seconds = np.repeat(stays.cumsum(), counts) - np.repeat(stays, counts) * random.random(counts.sum())
times = pd.Timestamp("2026-03-02 09:00") + pd.to_timedelta(np.sort(seconds)[:requests], "s")
durations = 80 * random.lognormal(-(1.3**2) / 2, 1.3, len(times))
log = pd.DataFrame({"timestamp": times.round("ms"), "duration_ms": durations.round(2)})
log.to_csv("access.csv", index=False)
