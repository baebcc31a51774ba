"""Solves over TLS, and with workers on other hosts."""

import json
import os

import pytest

from tests.cluster.harness import need

pytestmark = pytest.mark.cluster


def test_tls(lab, undisturbed):
    need("openssl")
    key, certificate, plain = lab.folder / "key.pem", lab.folder / "certificate.pem", dict(lab.env)
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test"
    lab.run(*request.split(), "-keyout", key, "-out", certificate)
    prefix = "DASK_DISTRIBUTED__COMM__"
    lab.env |= {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": str(certificate)}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        lab.env[f"{prefix}TLS__{role}__KEY"] = str(key)
        lab.env[f"{prefix}TLS__{role}__CERT"] = str(certificate)
    lab.scheduler("--protocol", "tls"), lab.worker(), lab.worker()
    address = json.loads(lab.scheduler_file.read_text())["address"]
    assert address.startswith("tls://")
    (without_keys := lab.solve("--scheduler", address, env=plain)).finish(2)
    assert "TLS" in without_keys.log
    assert len(without_keys.log.splitlines()) == 1
    assert lab.outcome(lab.solve("--scheduler", address)) == undisturbed


@pytest.fixture
def hosts(lab):
    """Three network namespaces on a bridge inside the first. None has a way out."""
    need("ip", root=True)
    names = [f"psa-dist-{os.getpid()}-{number}" for number in range(3)]
    commands = [f"netns add {name}" for name in names]
    commands += [f"-n {names[0]} link add eth0 type bridge"]
    for number, name in enumerate(names):
        if number:
            commands += [
                f"-n {names[0]} link add port{number} type veth peer name eth0 netns {name}",
                f"-n {names[0]} link set port{number} master eth0 up",
            ]
        commands += [f"-n {name} address add 10.77.0.{number + 1}/24 dev eth0"]
        commands += [f"-n {name} link set {device} up" for device in ("lo", "eth0")]
    try:
        for command in commands:
            lab.run("ip", *command.split())
        yield [
            {"host": f"10.77.0.{number + 1}", "inside": ("ip", "netns", "exec", name)}
            for number, name in enumerate(names)
        ]
    finally:
        lab.close()
        for name in names:
            lab.start("ip", "netns", "delete", name).wait()


def test_workers_in_separate_network_namespaces(lab, undisturbed, hosts):
    lab.scheduler(**hosts[0]), lab.worker(**hosts[1]), lab.worker(**hosts[2])
    solve = lab.solve("--scheduler-file", lab.scheduler_file, inside=hosts[0]["inside"])
    assert lab.outcome(solve) == undisturbed


def test_a_worker_that_cannot_see_the_store_is_found_first(lab):
    need("unshare", "mount", root=True)
    (shared := lab.folder / "shared").mkdir()
    lab.store = shared / "run.zarr"
    hidden = ("unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', shared)
    lab.scheduler(), lab.worker(), lab.worker(inside=hidden)
    (solve := lab.solve("--scheduler-file", lab.scheduler_file)).finish(2)
    assert "cannot use the store" in solve.log
    assert not list(lab.store.glob("runs/*"))
