"""The manifests, read as files. test_operator.py runs them."""

import json
import re
from importlib.resources import files

import pytest
import yaml
from dask.utils import parse_bytes

import psa_dist as psa
from tests.cluster.harness import ROOT, need

pytestmark = pytest.mark.cluster
MANIFESTS = sorted(path.stem for path in (ROOT / "deploy/kubernetes").glob("*.yaml"))


def manifest(name):
    text = (ROOT / f"deploy/kubernetes/{name}.yaml").read_text()
    return json.loads(json.dumps(yaml.safe_load(text)))  # without YAML's shared nodes


def strict(schema):
    """The operator's schemas let misspelt keys through."""
    if not isinstance(schema, dict):
        return schema
    closed = {"additionalProperties": False} if schema.get("type") == "object" else {}
    return (closed if "properties" in schema else {}) | {k: strict(v) for k, v in schema.items()}


def objects(resource):
    """What Kubernetes is asked to run: the resource itself, or what the operator makes of it."""
    if not resource["kind"].startswith("Dask"):
        return {resource["kind"]: resource}
    operator = pytest.importorskip("dask_kubernetes.operator.controller.controller")
    name, marks = resource["metadata"]["name"], ({}, resource["metadata"]["labels"])
    cluster = resource["spec"].get("cluster", resource)["spec"]
    scheduler, worker = cluster["scheduler"], cluster["worker"]["spec"]
    made = {
        "scheduler": operator.build_scheduler_deployment_spec(name, scheduler["spec"], *marks),
        "service": operator.build_scheduler_service_spec(name, scheduler["service"], *marks),
        "worker": operator.build_worker_deployment_spec(name, "ns", name, "1", worker, *marks),
    }
    if "job" in resource["spec"]:
        job = resource["spec"]["job"]["spec"]
        made["runner"] = operator.build_job_pod_spec(name, name, "ns", job, *marks)
    return made


def pods(resource):
    found = {role: made["spec"].get("template", made) for role, made in objects(resource).items()}
    return {role: pod for role, pod in found.items() if "containers" in pod["spec"]}


def validate(resource):
    validator = pytest.importorskip("kubernetes_validate.utils")
    if resource["kind"].startswith("Dask"):
        chart = files(pytest.importorskip("dask_kubernetes")) / "operator/deployment/helm"
        crd = chart / f"dask-kubernetes-operator/crds/{resource['kind'].lower()}.yaml"
        (version,) = yaml.safe_load(crd.read_text())["spec"]["versions"]
        schema = strict(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
        pytest.importorskip("jsonschema").validate(resource["spec"], schema)
    for made in objects(resource).values():
        validator.validate(made, validator.latest_version(), strict=True)


@pytest.mark.parametrize("name", MANIFESTS)
def test_a_manifest_is_valid_and_a_misspelt_one_is_not(name):
    validate(resource := manifest(name))
    text = re.sub(r'"(resources|policyTypes)"', r'"\1s"', json.dumps(resource), count=1)
    with pytest.raises(pytest.importorskip("jsonschema").ValidationError):
        validate(json.loads(text))


@pytest.mark.parametrize("name", ["cluster", "job", "session"])
def test_pods_are_fenced_unprivileged_and_of_this_version(name):
    fenced = manifest("network-policy")["spec"]["podSelector"]["matchLabels"]
    for pod in pods(manifest(name)).values():
        assert fenced.items() <= pod["metadata"]["labels"].items()
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert pod["spec"]["containers"][0]["image"] == f"psa-dist:{psa.__version__}"
    if name != "session":
        service = objects(manifest(name))["service"]["spec"]
        assert service["type"] == "ClusterIP"
        labels = pods(manifest(name))["scheduler"]["metadata"]["labels"]
        assert service["selector"].items() <= labels.items()


def test_the_job_is_sized_for_its_solve(lab):
    job = manifest("job")["spec"]
    group = job["cluster"]["spec"]["worker"]
    (worker,), (runner,) = group["spec"]["containers"], job["job"]["spec"]["containers"]
    flags = dict(word.split("=") for word in worker["args"] if "=" in word)
    asked = worker["resources"]["requests"]
    assert flags["--nthreads"] == asked["cpu"]
    assert 0.9 < parse_bytes(flags["--memory-limit"]) / parse_bytes(asked["memory"]) < 1
    cores = group["replicas"] * int(asked["cpu"])
    memory = group["replicas"] * parse_bytes(flags["--memory-limit"])

    solve = [word for word in runner["args"][2:] if not word.startswith(("--scheduler", "--store"))]
    # A solve takes up to 70% of a worker's limit. A plan never reaches for a store on S3.
    limits = "--workers", cores, "--max-memory", int(0.7 * memory), "--store", "s3://any/run.zarr"
    plan = json.loads(lab.run("psa-dist", "plan", *solve, *limits))
    assert plan["method"] == "series"
    assert 0.2 * memory < plan["memory"] <= 0.7 * memory
    assert plan["shards"] >= 40 * cores


def test_the_patch_turns_the_job_into_a_study(lab):
    need("kubectl")
    folder = ROOT / "deploy/kubernetes"
    patch = "--type", "json", "--patch-file", folder / "patches/study.yaml", "--output", "json"
    lab.env["KUBECONFIG"] = str(lab.folder / "none")
    job = json.loads(lab.run("kubectl", "patch", "--local", "-f", folder / "job.yaml", *patch))
    (worker,) = job["spec"]["cluster"]["spec"]["worker"]["spec"]["containers"]
    flags = dict(word.split("=") for word in worker["args"] if "=" in word)
    asked = worker["resources"]["requests"]
    assert flags["--nthreads"] == asked["cpu"] == "1"
    assert 0.9 < parse_bytes(flags["--memory-limit"]) / parse_bytes(asked["memory"]) < 1
    (runner,) = job["spec"]["job"]["spec"]["containers"]
    study = [word for word in runner["args"] if not word.startswith(("--scheduler", "--store"))]
    assert lab.start(*study, "--max-time", 0).finish(3).count("late") == 432 * 10 * 2
    validate(job)


def test_the_dockerfile_passes_its_linter(lab):
    need("hadolint")
    assert lab.run("hadolint", ROOT / "deploy/Dockerfile") == ""
