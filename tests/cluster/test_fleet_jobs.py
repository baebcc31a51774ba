"""A decomposition on real workers, of which one is killed, and then its client."""

import json

import pytest

from psa_dist.runtime.store.files import open_files
from psa_dist.runtime.store.shelf import read_results
from tests.cluster.harness import wait_until

pytestmark = pytest.mark.cluster
FLEET = "shortest-queue --service-rates 4x1 4x1.3 4x1.7 --load 0.7 0.85 --measure mean_wait"
FLEET += " --method decomposition"


def test_faults_cost_only_the_jobs_in_hand(lab):
    def stored():
        return len(read_results(open_files(lab.store), "decomposition"))

    lab.scheduler()
    doomed, _ = lab.worker(), lab.worker()
    solve = lab.solve("--scheduler-file", lab.scheduler_file, job=FLEET)
    wait_until(lambda: stored() >= 4)
    doomed.kill_group()
    wait_until(lambda: stored() >= 16)
    solve.kill_group()
    kept = stored()
    again = json.loads(lab.solve("--scheduler-file", lab.scheduler_file, job=FLEET).finish())
    assert kept <= again["run"]["reused_jobs"] < again["run"]["jobs"]
    lab.store = None
    assert again["results"] == json.loads(lab.solve(job=FLEET).finish())["results"]
