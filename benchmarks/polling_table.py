"""A second method for Table 6 of Blanc (1990), which is too large for the direct solver.

`python -m benchmarks.polling_table` solves each truncated chain by Gauss-Seidel sweeps, and
between them exactly in the lengths of the two busy queues. It shares no code with the power
series. It prints the mean waits, and how far they miss the conservation law: that shows the effect
of the truncation. It takes under 1 GB and some minutes.
"""

import json

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from psa_dist.analysis.published import figures

BUSY, QUIET = 140, 15  # lengths of the two kinds of queue
SWEEPS, MOST_ROUNDS, SETTLED = 6, 200, 2e-7


@numba.njit
def sweep(p, inflow, arrivals, services, following, fresh):
    """p[n0, n1, n2, n3, queue in service]. The first pass only sends the departures."""
    shape = p.shape
    steps = np.array(p.strides[:4]) // 8
    flat, into, n = p.reshape(-1), inflow.reshape(-1), np.zeros(4, np.int64)
    for cell in range(flat.size // 4):
        for h in range(4):
            slot, is_empty = 4 * cell + h, cell == 0
            if n[h] == 0 and slot > 0:
                continue
            if not fresh:
                out = 0.0 if is_empty else services[h]
                for j in range(4):
                    out += arrivals[j] * (n[j] + 1 < shape[j])
                flat[slot], into[slot] = into[slot] / out, 0.0
                for j in range(4):
                    if n[j] + 1 < shape[j]:
                        into[slot + steps[j] + j * is_empty] += arrivals[j] * flat[slot]
            if not is_empty:
                left, k = 4 * cell - steps[h], following[h]
                while left and n[k] == (k == h):
                    k = following[k]
                into[left + k * (left > 0)] += services[h] * flat[slot]
        for j in range(3, -1, -1):
            n[j] = (n[j] + 1) % shape[j]
            if n[j]:
                break


def rescale(p, arrivals, services):
    """Solve the chain of the two busy queues, at the rates that p implies."""
    by_server = np.einsum("abch->abh", p.reshape(BUSY, BUSY, -1, 4))
    mass, cells = by_server.sum(axis=2), np.arange(BUSY**2).reshape(BUSY, BUSY)
    sources, targets, rates = [], [], []
    for j in range(2):
        low, high = (np.take(cells, range(k, BUSY - 1 + k), axis=j).ravel() for k in (0, 1))
        down = services[j] * (by_server[:, :, j] / mass).ravel()[high]
        sources += [low, high]
        targets += [high, low]
        rates += [np.full(len(low), arrivals[j]), down]
    flows = sparse.csc_array((np.hstack(rates), (np.hstack(targets), np.hstack(sources))))
    balance = sparse.csc_array(flows - sparse.diags_array(flows.sum(axis=0)))
    law = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    p *= (np.abs(law / law.sum()).reshape(BUSY, BUSY) / mass)[:, :, None, None, None]


def mean_waits(arrival_rates, service_rates):
    """Of 1-limited cyclic polling, in the order of the queues."""
    order = np.argsort(-arrival_rates, kind="stable")
    place = np.argsort(order)
    arrivals, services, following = (
        arrival_rates[order],
        service_rates[order],
        place[(order + 1) % 4],
    )
    n = np.ogrid[:BUSY, :BUSY, :QUIET, :QUIET, :4]
    p = (
        0.85 ** (n[0] + n[1])
        * 0.3 ** (n[2] + n[3])
        * sum((n[j] > 0) * (n[4] == j) for j in range(4))
    )
    p[0, 0, 0, 0, 0], waits = 1, np.zeros(4)
    for _ in range(MOST_ROUNDS):
        inflow = np.zeros(p.shape)
        for k in range(SWEEPS + 1):
            sweep(p, inflow, arrivals, services, following, k == 0)
        rescale(p, arrivals, services)
        busy, quiet = p.sum(axis=(2, 3, 4)), p.sum(axis=(0, 1)).sum(axis=2)
        laws = busy.sum(axis=1), busy.sum(axis=0), quiet.sum(axis=1), quiet.sum(axis=0)
        lengths = np.array([law @ np.arange(len(law)) for law in laws])
        before, waits = waits, lengths / arrivals - 1 / services
        if np.abs(waits / before.clip(1e-9) - 1).max() < SETTLED:
            return waits[place]
    raise RuntimeError("the sweeps have not settled")


def main() -> None:
    table = figures("blanc-1990", "6")
    for model in dict.fromkeys(figure.model for figure in table):
        spec = json.loads(model)
        services = np.array(spec["service_rates"], float)
        arrivals = np.array(spec["arrival_rates"])
        arrivals *= table[0].load / (arrivals / services).sum()
        waits, loads = mean_waits(arrivals, services), arrivals / services
        law = loads.sum() * (loads / services).sum() / (1 - loads.sum())
        print(f"{model}: the conservation law is missed by {loads @ waits / law - 1:.0e}")
        found = {f"mean_wait:{j}": wait for j, wait in enumerate(waits, 1)}
        found["mean_wait"] = arrivals @ waits / arrivals.sum()
        for figure in (figure for figure in table if figure.model == model):
            print(f"  {figure.measure:12} {figure.printed} {found[figure.measure]:.6f}", flush=True)


if __name__ == "__main__":
    main()
