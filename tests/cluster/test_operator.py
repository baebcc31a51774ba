"""The manifests on a real Kubernetes control plane, with the real Dask operator."""

import json
import re
import subprocess
import time
from functools import partial
from importlib.resources import files
from pathlib import Path

import pytest

import psa_dist as psa
from tests.cluster.harness import ROOT, need, wait_until
from tests.cluster.node import Node

pytestmark = pytest.mark.cluster
DEPLOY = ROOT / "deploy/kubernetes"
OPERATOR = "kopf run -m dask_kubernetes.operator.controller --all-namespaces --standalone"
LEFT = ["pod/psa-dist-job-runner", "service/kubernetes"]  # once the job's cluster has gone


@pytest.fixture
def kubectl(lab):
    chart = files(pytest.importorskip("dask_kubernetes")) / "operator/deployment/helm"
    need("etcd", "kube-apiserver", "kube-controller-manager", "kubectl", "openssl", "kopf")
    if Path("/var/run/secrets/kubernetes.io").exists():
        pytest.skip("inside a pod, the operator could log in to that pod's cluster")
    folder = lab.folder / "kubernetes"
    lab.env = {name: value for name, value in lab.env.items() if not name.startswith("KUBE")}
    lab.env |= {"KUBECONFIG": str(folder / "kubeconfig"), "KUBECACHEDIR": str(folder / "cache")}
    script = Path(__file__).with_name("kube_up.sh")
    plane = lab.start(script, folder, "sh", "-c", "echo ready; cat", stdin=subprocess.PIPE)
    wait_until(lambda: "ready" in plane.output or plane.poll() is not None)
    assert plane.poll() is None, plane.log
    kubectl = partial(lab.run, "kubectl")
    kubectl("apply", "--server-side", "--filename", chart / "dask-kubernetes-operator/crds")
    kubectl("wait", "--for", "condition=Established", "--all", "customresourcedefinitions")
    lab.start(*OPERATOR.split())
    yield kubectl
    plane.stdin.close()
    plane.wait(60)


def small_job(lab, rtol):
    """job.yaml, with a solve and workers that are cut down to this machine."""
    text = (DEPLOY / "job.yaml").read_text()
    for old, new in {
        r"--rtol=\S+": f"--rtol={rtol}",
        r"replicas: \d+": "replicas: 2",
        r"--load=\S+": "--load=0.8",
        r"--nthreads=\d+": "--nthreads=1",
        r"--memory-limit=\S+": "--memory-limit=2GiB",
    }.items():
        text, count = re.subn(old, new, text)
        assert count == 1, old
    (file := lab.folder / "job.yaml").write_text(text)
    return file


def documented_command(file):
    (command,) = re.findall(
        r"kubectl (replace .*) job\.yaml", (ROOT / "docs/cluster.md").read_text()
    )
    assert command in file.read_text()
    return *command.split(), file


def run_to_the_end(kubectl, node):
    def status():
        node.step()
        time.sleep(0.5)
        found = kubectl("get", "daskjob", "psa-dist-job", "--output=jsonpath={.status.jobStatus}")
        return found if found in ("Successful", "Failed") else None

    assert wait_until(status, 180) == "Successful", node.logs["psa-dist-job-runner"].log
    wait_until(lambda: names(kubectl, "pods,services") == LEFT)
    node.step()
    return json.loads(node.logs["psa-dist-job-runner"].output)


def names(kubectl, *selection):
    return kubectl("get", *selection, "--output=name").split()


def uids(kubectl):
    return set(kubectl("get", "pods", "--output=jsonpath={.items[*].metadata.uid}").split())


def test_the_job_succeeds_and_an_edited_copy_runs_again(lab, kubectl):
    node = Node(lab, kubectl)
    kubectl("apply", "-f", DEPLOY / "volume.yaml", "-f", DEPLOY / "network-policy.yaml")
    kubectl(*documented_command(DEPLOY / "job.yaml"))  # as shipped, and replaced before it runs
    wait_until(lambda: len(names(kubectl, "pods")) == 6)
    waiting = uids(kubectl)
    kubectl(*documented_command(small_job(lab, 1e-3)))
    assert not waiting & uids(kubectl)
    first = run_to_the_end(kubectl, node)["run"]
    assert (first["method"], first["resumed_from"]) == ("series", None)

    kubectl(*documented_command(small_job(lab, 1e-4)))
    second = run_to_the_end(kubectl, node)
    assert first["order"] == second["run"]["resumed_from"] < second["run"]["order"]
    stored = psa.open(lab.folder / "psa-dist-store/run.zarr")
    on_threads = psa.solve(stored.model, 0.8, measures="mean_sojourn", method="series")
    assert second["results"][0]["value"] == stored.at(0.8)["mean_sojourn"].value
    assert second["results"][0]["value"] == on_threads.at(0.8)["mean_sojourn"].value
    workers = [process for name, process in node.logs.items() if "worker" in name]
    assert len(workers) == 4

    # The interactive cluster's pods are made, and left waiting for a node.
    kubectl("apply", "-f", DEPLOY / "cluster.yaml", "-f", DEPLOY / "session.yaml")
    fenced = "pods", "--selector=app.kubernetes.io/name=psa-dist,dask.org/component!=job-runner"
    wait_until(lambda: len(names(kubectl, *fenced)) == 4)
    assert "service/psa-dist-scheduler" in names(kubectl, "services")
