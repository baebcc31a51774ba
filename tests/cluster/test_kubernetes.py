"""The manifests, checked without a Kubernetes cluster."""

import json
import re
import socket
from importlib.resources import files

import pytest
import yaml

import psa_dist as psa
from tests.cluster.harness import LOOPBACK, ROOT, need, wait_until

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


def free_port():
    with socket.create_server((LOOPBACK, 0)) as probe:
        return probe.getsockname()[1]


def test_the_jobs_own_command_lines_solve(lab):
    """Only the addresses and the volume are this machine's."""
    port = free_port()
    local = {"8786": str(port), "8787": "0", "/store": str(lab.folder)}
    started = {}
    for role, pod in pods(manifest("job")).items():
        (container,) = pod["spec"]["containers"]
        env = {variable["name"]: variable.get("value", LOOPBACK) for variable in container["env"]}
        if "DASK_SCHEDULER_ADDRESS" in env:
            env["DASK_SCHEDULER_ADDRESS"] = f"tcp://{LOOPBACK}:{port}"
        line = re.sub("|".join(local), lambda found: local[found[0]], " ".join(container["args"]))
        line = re.sub(r"\$\((\w+)\)", lambda found, env=env: env[found[1]], line)
        started[role] = lab.start(*line.split(), env=lab.env | env)
        wait_until(lambda: "Scheduler at" in started["scheduler"].log)
    results = json.loads(started["runner"].finish())["results"]
    wait = next(result for result in results if result["measure"] == "mean_wait")
    assert wait["value"] == pytest.approx(0.3063237, rel=1e-4)
    assert psa.open(lab.store).at(0.9)["mean_wait"].value == wait["value"]


def test_the_dockerfile_passes_its_linter(lab):
    need("hadolint")
    assert lab.run("hadolint", ROOT / "deploy/Dockerfile") == ""
