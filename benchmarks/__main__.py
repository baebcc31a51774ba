"""python -m benchmarks [PART ...]: the figures of docs/performance.md, on an idle machine."""

import argparse
import compileall
import tempfile
import time

import numpy as np

import psa_dist as psa
from benchmarks import fleets, jobs, kernels, scaling, sharing
from benchmarks.balancer import balancer
from benchmarks.peers import PEERS, in_turns
from benchmarks.simulation import simulation
from benchmarks.truth import truth

TEN = "--queues 10 --load 0.7 0.9 0.99"
THIRTY = "--queues 30 --load 0.7 0.9 0.99"


def rates(count):
    return [round(1 + 0.5 * k / (count - 1), 4) for k in range(count)]


def kernel():
    for queues, order in ((30, 180), (10, 130)):
        ours, textbook, floor = kernels.tuned(queues, order)
        yield (
            f"tuned, {queues} queues, order {order}: {ours * 1e9:.1f} ns; textbook "
            f"{textbook * 1e9:.0f} ns, {textbook / ours:.1f} times as long; floor "
            f"{floor * 1e9:.1f} ns, ours {ours / floor:.1f} times it"
        )
    polling = psa.Polling(arrival_rates=[1, 2, 3, 4], service_rates=1, bernoulli=0.5)
    for model, cap, order in (
        (psa.ShortestQueue(service_rates=rates(8)), 4, 100),
        (polling, None, 70),
    ):
        ours, scipy = kernels.general(model, cap, order)
        yield (
            f"general, {model.kind}: {ours * 1e9:.2f} ns a transition; CSR {scipy * 1e9:.2f} ns, "
            f"ours {ours / scipy:.1f} times it"
        )


def commands():
    yield f"--help: {min(jobs.run('psa_dist', '--help').seconds for _ in range(3)):.2f} s"
    with tempfile.TemporaryDirectory() as empty:
        for model in ("--queues 10", "--service-rates 1 2"):
            cold, warm = (jobs.solve(f"{model} --load 0.5", NUMBA_CACHE_DIR=empty)[0] for _ in "12")
            yield f"first use of {model}: {cold.seconds:.1f} s, then {warm.seconds:.1f} s"
    jobs.solve(TEN)  # a new machine compiles here
    for options in (TEN, THIRTY):
        yield f"{options}: {jobs.describe(options)}"
    for queues in (10, 30):
        one, curve = (
            jobs.solve(f"--queues {queues} --load {loads}")[0].seconds
            for loads in ("0.99", "0:0.99:0.01")
        )
        yield f"{queues} queues, 100 loads: {curve:.1f} s, {curve / one:.2f} times load 0.99 alone"


def tight():
    yield f"{THIRTY} --rtol 1e-6: {jobs.describe(THIRTY + ' --rtol 1e-6')}"


def peers():
    for queues, contenders in PEERS.items():
        exact = truth({"kind": "shortest-queue", "queues": queues}, 0.9)["mean_customers"].value
        options = f"--queues {queues} --load 0.9 --measure mean_customers --rtol 1e-6"
        found = jobs.solve(options)[1]
        yield f"{queues} queues: error {abs(found['results'][0]['value'] / exact - 1):.0e}"
        for name, *limits in contenders:
            ours, peer = in_turns(options, name, queues, 0.9, *limits)
            if peer.status:
                yield f"  {name}: no answer (status {peer.status} after {peer.seconds:.0f} s)"
                continue
            error = abs(float(peer.output.split()[-1]) / exact - 1)
            yield (
                f"  {name} {limits}: {peer.seconds:.2f} s, error {error:.0e}"
                f"{' (misses 1e-6)' * (error > 1e-6)}; ours {ours.seconds:.2f} s, "
                f"ratio {peer.seconds / ours.seconds:.1f}"
            )


def workers():
    yield from scaling.report(scaling.measure())
    yield from sharing.report()


def growth():
    recursion, figures = kernels.recursion_for(psa.ShortestQueue(queues=30)), []
    exact = "--queues 30 --load 0.5 --spread-cap none --workers 1 --order"
    idle = min(jobs.solve(f"{exact} 60")[0].peak_bytes for _ in range(2))  # the first may compile
    for order in (210, 210, 270, 210, 210):  # the short runs see the long one's drift in speed
        finished, found = jobs.solve(f"{exact} {order}")
        each = found["run"]["sweep_seconds"] / found["run"]["coefficients"] * 1e9
        figures.append((each, (finished.peak_bytes - idle) / recursion.states(order)))
        yield f"order {order}: {each:.1f} ns a coefficient, {figures[-1][1]:.1f} bytes a state"
    ratios = figures.pop(2) / np.median(figures, axis=0)
    yield f"270 over 210: {ratios[0]:.2f} in time, {ratios[1]:.2f} in memory"


def unequal():
    for fleet, goal in (
        (rates(8), "--load 0.9"),
        ([1] * 6 + [1.5] * 6, "--load 0.9"),
        ([1] * 20 + [1.5] * 10, "--load 0.7 --rtol 1e-3"),
    ):
        options = f"{goal} --method series --measure mean_wait --max-memory 8GB --max-time 5min"
        found = jobs.describe(f"--service-rates {' '.join(map(str, fleet))} {options}")
        yield f"{len(fleet)} queues of {len(set(fleet))} rates, {goal}: {found}"


def reach():
    for queues in (50, 100, 200):
        options = f"--queues {queues} --load 0.9 --measure mean_wait --rtol 1e-6 --max-time 10min"
        yield f"{queues} queues: {jobs.describe(options + ' --method series')}"


PARTS = {f.__name__: f for f in (kernel, commands, tight, peers, workers, growth, unequal, reach)}
PARTS |= {"simulation": simulation, "direct": fleets.identical}
PARTS |= {"fleets": fleets.report, "fleet_workers": fleets.on_processes, "balancer": balancer}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    compileall.compile_dir(psa.__path__[0], quiet=1)  # as pip does, and did for the peers
    for part in parser.parse_args().parts:
        print(f"== {part}, {time.strftime('%H:%M:%S')}", flush=True)
        for line in PARTS[part]():
            print(line, flush=True)
