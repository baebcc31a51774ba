"""A second Ctrl-C comes while threads are still in the kernels."""

import json
import signal
import sys
import time

import pytest

from tests.cluster.harness import checkpoint, wait_until

pytestmark = pytest.mark.cluster

JOB = "shortest-queue --queues 30 --load 0.5 --measure mean_wait --spread-cap none --words 4"
SCRIPT = """
import sys, psa_dist as psa
try:
    psa.solve(psa.ShortestQueue(queues=30), 0.5, measures="mean_wait", spread_cap=None, words=4,
              order=200, workers=2, checkpoint_every=0.2, store=sys.argv[1])
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.parametrize("is_script", [False, True])
def test_it_ends_cleanly_and_the_store_resumes(lab, is_script):
    options = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    more = ("--order", 200, "--workers", 2, "--checkpoint-every", "0.2s")
    reached = 135
    for gap in (0.002, 0.005, 0.01, 0.05)[: 2 if is_script else None]:
        if is_script:
            solve = lab.start(sys.executable, "-c", SCRIPT, lab.store, **options)
        else:
            solve = lab.solve(*more, job=JOB, **options)
        wait_until(lambda least=reached: checkpoint(lab.store) > least)
        time.sleep(0.15)
        solve.send_signal(signal.SIGINT)
        time.sleep(gap)
        solve.send_signal(signal.SIGINT)
        # Python itself gives way to an interrupt that comes as a script exits.
        assert solve.wait(60) in ((130, -signal.SIGINT) if is_script else (130,)), solve.log
        assert is_script or solve.log == "psa-dist: interrupted\n"
        reached = checkpoint(lab.store)
    last = lab.solve("--order", reached + 1, "--rtol", 0.5, job=JOB)
    last.finish()
    assert json.loads(last.output)["run"]["resumed_from"] >= reached
