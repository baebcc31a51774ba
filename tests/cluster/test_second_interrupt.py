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


def test_it_ends_cleanly_and_the_store_resumes(lab):
    more = ("--order", 200, "--workers", 2, "--checkpoint-every", "0.2s")
    reached = 135  # from here on, a task outlasts the gaps
    for gap, is_script in ((0.003, False), (0.003, True), (0.01, False), (0.05, False)):
        if is_script:
            solve = lab.start(sys.executable, "-c", SCRIPT, lab.store)
        else:
            solve = lab.solve(*more, job=JOB)
        wait_until(lambda least=reached: checkpoint(lab.store) > least, 400)
        time.sleep(0.15)
        solve.send_signal(signal.SIGINT)
        time.sleep(gap)
        solve.send_signal(signal.SIGINT)
        # Python itself gives way to an interrupt that comes as a script exits.
        assert solve.wait(60) in ((130, -signal.SIGINT) if is_script else (130,)), solve.log
        assert is_script or solve.log == "psa-dist: interrupted\n"
        reached = checkpoint(lab.store)
    last = lab.solve("--order", reached + 1, job=JOB)
    assert last.wait(180) in (0, 3), last.log  # the order may be too low for any tolerance
    assert json.loads(last.output)["run"]["resumed_from"] >= reached
