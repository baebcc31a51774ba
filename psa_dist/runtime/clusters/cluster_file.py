"""Reading a cluster file: `kind`, `jobs`, and the arguments of dask-jobqueue's cluster."""

import inspect
import logging
import tomllib
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from psa_dist.errors import InputError, suggest
from psa_dist.runtime.signals import keeping_handlers

KINDS = {"slurm": "SLURMCluster", "pbs": "PBSCluster"}
NOT_FROM_A_FILE = {"loop", "asynchronous", "job_cls", "scheduler_cls", "n_workers"}
WITHOUT_DEFAULTS = {"nanny", "job_name", "project", "header_skip"}
WORKER_NAME = "PSA_DIST_WORKER_NAME"  # stands in the job script for each job's own

log = logging.getLogger("psa_dist")


class ClusterFile(NamedTuple):
    kind: str
    jobs: int
    cluster_class: Any
    options: dict[str, Any]


def read(file: Path) -> ClusterFile:
    try:
        options = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"--cluster {file} cannot be read ({reason}); give a TOML file") from None
    kind, jobs = options.pop("kind", None), options.pop("jobs", 1)
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"{file}: kind={kind!r} is not known; {suggest(str(kind), KINDS)}")
    if type(jobs) is not int or jobs < 1:
        raise InputError(f"{file}: jobs={jobs!r} is not a count; give a whole number from 1")
    cluster_class = _cluster_class(kind)
    known = _arguments(kind, cluster_class)
    for key in options:
        if key not in known:
            raise InputError(f"{file}: {key} is not a setting; {suggest(key, [*known, 'jobs'])}")
    if not isinstance(options.get("scheduler_options", {}), dict):
        raise InputError(f"{file}: scheduler_options is not a table; write [scheduler_options]")
    return ClusterFile(kind, jobs, cluster_class, _with_defaults(file, kind, options))


def _cluster_class(kind: str) -> Any:
    try:
        with keeping_handlers():  # it would turn Ctrl-C into a silent exit
            import dask_jobqueue
    except ImportError:
        raise InputError("--cluster needs dask-jobqueue; run pip install dask-jobqueue") from None
    return getattr(dask_jobqueue, KINDS[kind])


def _arguments(kind: str, cluster_class: Any) -> list[str]:
    """The cluster's own, and those for its jobs, which its configuration has defaults for."""
    import dask

    parameters = inspect.signature(cluster_class).parameters.values()
    names = {p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD}
    names |= {key.replace("-", "_") for key in dask.config.get(f"jobqueue.{kind}")}
    return sorted((names | WITHOUT_DEFAULTS) - NOT_FROM_A_FILE)


def _with_defaults(file: Path, kind: str, options: dict[str, Any]) -> dict[str, Any]:
    """Listen on loopback unless told otherwise, and use the TLS of Dask's configuration."""
    import dask
    from distributed import Security

    configured = dask.config.get(f"jobqueue.{kind}.scheduler-options", None) or {}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0", **configured}
    scheduler |= options.get("scheduler_options", {})
    interface = options.get("interface") or dask.config.get(f"jobqueue.{kind}.interface", None)
    extra = options.get("worker_extra_args", dask.config.get(f"jobqueue.{kind}.worker-extra-args"))
    extra = extra or options.get("extra", dask.config.get(f"jobqueue.{kind}.extra", None)) or []
    if not isinstance(extra, list):
        raise InputError(f'{file}: worker_extra_args={extra!r} is not a list; write ["--flag"]')
    if not interface and not scheduler.keys() & {"host", "interface"}:
        log.warning("%s names no interface, so only workers on this machine can join.", file)
        scheduler["host"] = "127.0.0.1"
        extra = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", *extra]
    options["worker_extra_args"] = [*extra, "--name", WORKER_NAME]  # the last --name counts
    if options.get("security") is True and find_spec("cryptography") is None:
        raise InputError(
            f"{file}: security = true needs cryptography to make keys; run pip install cryptography"
        )
    if not options.get("security"):
        is_encrypted = dask.config.get("distributed.comm.require-encryption", None)
        options["security"] = Security() if is_encrypted else None
    return {**options, "scheduler_options": scheduler}
