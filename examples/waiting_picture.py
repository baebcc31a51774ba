"""Draws the README's picture: python examples/waiting_picture.py [FILE]"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import psa_dist as psa

figure = Figure(figsize=(9.6, 3.6), layout="constrained")
means, tails = figure.subplots(1, 2)

models = {f"{queues} queues": psa.ShortestQueue(queues=queues) for queues in (2, 5, 10)}
models["10 servers, one line"] = psa.CommonQueue(queues=10)
loads = [k / 100 for k in range(30, 96)]
psa.plot(psa.compare(models, loads, measures="mean_wait"), log=True, ax=means)
means.set(title="Mean wait, in service times", ylabel="", ylim=(1e-3, None))

solution = psa.solve(models["10 queues"], [0.7, 0.8, 0.9], measures="p_wait_above:8")
solution.plot(against="time", ax=tails)
tails.set(title="Chance of waiting longer than t, at 10 queues", ylabel="")

default = Path(__file__).parents[1] / "docs" / "waiting.png"
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else default, dpi=120)
