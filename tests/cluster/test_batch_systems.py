"""Solves through a real one-node Slurm, with the files in deploy/. PBS goes through its qsub."""

import json
import os
import pwd
import re
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest

import psa_dist as psa
from psa_dist.runtime.clusters import batch_system
from tests.cluster.harness import MIDWAY, ROOT, Lab, checkpoint, need, outcome, wait_until

pytestmark = [pytest.mark.cluster, pytest.mark.xdist_group("slurm")]


@pytest.fixture(scope="module")
def slurm_conf():
    need("slurmctld", "slurmd", "munged", "qsub", root=True)
    # munge refuses pytest's folders, which not everyone may enter.
    with tempfile.TemporaryDirectory() as folder, closing(Lab(Path(folder))) as lab:
        command = Path(__file__).with_name("slurm_up.sh"), folder, "sh", "-c", "sinfo; cat"
        slurm = lab.start(*command, stdin=subprocess.PIPE)
        wait_until(lambda: "idle" in slurm.output, 60)
        yield f"{folder}/slurm.conf"
        slurm.stdin.close()
        slurm.wait(60)


@pytest.fixture
def lab(lab, slurm_conf):
    lab.env["SLURM_CONF"] = slurm_conf
    yield lab
    lab.run("scancel", "--partition", "debug")


def cluster_file(lab, kind, name="cluster.toml", **changes):
    """The shipped file, cut down to this machine. Without an interface it keeps to loopback."""
    text = (ROOT / "deploy" / kind / name).read_text()
    small = {"jobs": 2, "cores": 1, "memory": "1GB", "interface": None}
    small |= {"resource_spec": "nodes=1:ppn=1,mem=1gb"} if kind == "pbs" else {}
    for key, value in (small | changes).items():
        line = "" if value is None else f"{key} = {json.dumps(value)}"
        text, found = re.subn(rf"^(# )?{key} = .*", line, text, count=1, flags=re.MULTILINE)
        assert found, key
    (file := lab.folder / name).write_text(text)
    return file


def jobs(lab):
    return lab.run("squeue", "--noheader", "--format", "%i", "--states", "PD,R").split()


def test_a_cancelled_worker_is_survived_and_replaced(lab, begun, undisturbed):
    lab.take_up(begun)
    solve = lab.solve("--cluster", cluster_file(lab, "slurm"))
    with solve.stopped_midway(lab.store):
        cancelled, _ = jobs(lab)
        lab.run("scancel", cancelled)
    assert lab.outcome(solve) == undisturbed
    assert jobs(lab) == []


@pytest.mark.parametrize(("kind", "changes"), [("slurm", {"security": True}), ("pbs", {})])
def test_the_only_worker_is_replaced(lab, begun, undisturbed, kind, changes):
    lab.take_up(begun)
    changes = changes and {**changes, "shared_temp_directory": str(lab.folder)}
    solve = lab.solve("--cluster", cluster_file(lab, kind, jobs=1, **changes))
    with solve.stopped_midway(lab.store):
        lab.run("scancel", *jobs(lab))
    assert lab.outcome(solve) == undisturbed
    assert solve.log.count("Replacing 1 worker job") == 1


def test_a_job_in_a_hidden_partition_is_seen(lab):
    """As an ordinary user, since nothing is hidden from root."""
    nobody = pwd.getpwnam("nobody").pw_uid
    held = "--parsable", "--hold", "--partition", "hidden", "--chdir", "/", "--wrap", "true"
    job = lab.start("sbatch", *held, user=nobody).finish().strip()
    script = (
        "import os; from psa_dist.runtime.clusters.job_queue import queued;"
        f"os.setuid({nobody}); print(*(job.number for job in queued('slurm')))"
    )
    try:
        assert lab.start("squeue", "--noheader", user=nobody).finish() == ""
        listing = lab.start("python", "-c", script, env=lab.env | {"LOGNAME": "nobody"})
        assert listing.finish().split() == [job]
    finally:
        lab.run("scancel", job)


@pytest.mark.timed
def test_the_deadline_ends_the_wait_in_the_queue(lab, monkeypatch):
    for name in os.environ.keys() - lab.env.keys():
        monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", lab.env["SLURM_CONF"])
    file = cluster_file(lab, "slurm")
    file.write_text(f'job_extra_directives = ["--hold"]\n{file.read_text()}')
    monkeypatch.chdir(lab.folder)
    with batch_system.start(file, deadline := time.monotonic() + 5) as client:
        assert 0 <= time.monotonic() - deadline < 2
        assert (client.nthreads(), len(jobs(lab))) == ({}, 2)
    assert jobs(lab) == []


def test_several_workers_of_one_job_are_known_as_its_own(lab):
    file = cluster_file(lab, "slurm", jobs=1, cores=2, processes=2, memory="2GB")
    script = (
        "import sys, pathlib; from psa_dist.runtime.clusters.batch_system import start\n"
        "with start(pathlib.Path(sys.argv[1])) as client:\n"
        "    client.wait_for_workers(2)\n"
        "    print(*sorted(w['name'] for w in client.scheduler_info()['workers'].values()))"
    )
    assert lab.run("python", "-c", script, file).split() == ["job0-0", "job0-1"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cancels_the_jobs(lab, number):
    solve = lab.solve("--cluster", cluster_file(lab, "slurm"))
    wait_until(lambda: "Submitted" in solve.log)
    solve.send_signal(number)
    solve.finish(128 + number)
    assert jobs(lab) == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"queue": "nowhere"}, "invalid partition"),
        ({"memory": None}, "cores and memory"),
        ({"jobs": 1, "job_script_prologue": ["exit 1"]}, "end before their workers connect"),
    ],
)
def test_jobs_that_cannot_run_are_reported(lab, changes, message):
    (solve := lab.solve("--cluster", cluster_file(lab, "slurm", **changes))).finish(2)
    assert message in solve.log.splitlines()[-1]
    assert "Traceback" not in solve.log


def test_the_slurm_script_requeues_and_resumes(lab, begun, undisturbed):
    """The test sends the signal that Slurm sends before the time limit."""
    lab.take_up(begun)
    script, output = ROOT / "deploy/slurm/solve.sbatch", lab.folder / "output"
    submit = "sbatch", "--parsable", "--output", output, "--error", lab.folder / "errors"
    job = lab.run(*submit, script, *lab.arguments()).strip()
    wait_until(lambda: checkpoint(lab.store) >= MIDWAY)
    lab.run("scancel", "--batch", "--signal", "USR1", job)
    wait_until(lambda: not jobs(lab) and output.read_text())
    assert "requeueing" in (lab.folder / "errors").read_text()
    assert outcome(output.read_text(), lab.store) == undisturbed
    assert json.loads(output.read_text())["run"]["resumed_from"] >= MIDWAY


def test_the_slurm_script_gives_up_if_nothing_new_was_saved(lab):
    script, errors = ROOT / "deploy/slurm/solve.sbatch", lab.folder / "errors"
    lab.scheduler()  # without a worker
    arguments = lab.arguments("--scheduler-file", lab.scheduler_file)
    job = lab.run("sbatch", "--parsable", "--output", errors, script, *arguments).strip()
    wait_until(lambda: errors.exists() and "Waiting for a Dask worker" in errors.read_text())
    lab.run("scancel", "--batch", "--signal", "USR1", job)
    wait_until(lambda: not jobs(lab))
    assert "nothing new was saved" in errors.read_text()


def test_the_study_job_requeues_and_resumes(lab):
    """As shipped, but with a smaller grid on two workers."""
    for name in ("solve.sbatch", "study.sbatch"):
        text = (ROOT / "deploy/slurm" / name).read_text()
        text = re.sub(r"--vary queues \S+", "--vary queues 2:5:1", text)
        text = re.sub(r"--vary capacity \S+", "--vary capacity 6 7 8", text)
        (lab.folder / name).write_text(text)
    cluster_file(lab, "slurm", "study.toml", jobs=1, cores=2, processes=2, memory="2GB")
    job = lab.run("sbatch", "--parsable", "study.sbatch").strip()
    wait_until(lambda: any(lab.folder.glob("study.zarr/jobs/points/*.jsonl")))
    lab.run("scancel", "--batch", "--signal", "USR1", job)
    wait_until(lambda: not jobs(lab) and (lab.folder / "study.csv").stat().st_size)
    assert "requeueing" in (lab.folder / f"slurm-{job}.out").read_text()
    found = psa.open(lab.folder / "study.zarr")
    assert found["converged"].all() and found["status"].shape[:2] == (4, 3)
    assert len((lab.folder / "study.csv").read_text().splitlines()) == 1 + found["value"].size
    alone = psa.solve(psa.ShortestQueue(queues=3, capacity=7), 0.9, measures="p_blocked")
    blocked = found["value"].sel(queues=3, capacity=7, load=0.9, measure="p_blocked").item()
    assert blocked == pytest.approx(alone.at(0.9)["p_blocked"].value, rel=2e-4)


def submit_pbs(lab, timeout):
    """The shipped script, with a shell function in place of `timeout`. Gives the jobs' logs."""
    text, output = (ROOT / "deploy/pbs/solve.pbs").read_text(), lab.folder / "output"
    for old, new in {
        r"select=.*": "nodes=1:ppn=1",
        r"(limit=\S+)": rf"timeout() {{ shift; {timeout}; }}; \1",
        r"arguments=\(.*": f"arguments=({' '.join(map(str, lab.arguments()))}); exec >{output}",
    }.items():
        text = re.sub(old, new, text)
    (lab.folder / "solve.pbs").write_text(text)
    lab.env["PBS_O_WORKDIR"] = str(lab.folder)  # which Slurm's qsub does not set
    lab.run("qsub", "solve.pbs")
    wait_until(lambda: not jobs(lab))
    return "".join(log.read_text() for log in lab.folder.glob("solve.pbs.[eo]*"))


def test_the_pbs_script_submits_itself_and_resumes(lab, begun, undisturbed):
    lab.take_up(begun)
    first = f'touch begun; "$@" --order {MIDWAY}; return 124'
    logs = submit_pbs(lab, f'if [[ -e begun ]]; then "$@"; else {first}; fi')
    assert outcome((lab.folder / "output").read_text(), lab.store) == undisturbed
    assert logs.count("submitting the next job") == 1


def test_the_pbs_script_gives_up_if_nothing_new_was_saved(lab):
    logs = submit_pbs(lab, "return 124")
    assert "nothing new was saved" in logs and "submitting" not in logs


@pytest.mark.parametrize("banner", ["Welcome to the Stampede3 Supercomputer", "3\\n2026"])
def test_a_banner_is_not_taken_for_the_jobs_number(lab, banner):
    bystander = lab.run("sbatch", "--parsable", "--hold", "--wrap", "true").strip()
    (wrapper := lab.folder / "bin/sbatch").parent.mkdir()
    say = f"printf '{banner}\\n{bystander} users\\n'"
    wrapper.write_text(f'#!/bin/sh\n{say}\n{shutil.which("sbatch")} "$@"\n{say}\n')
    wrapper.chmod(0o755)
    lab.env["PATH"] = f"{wrapper.parent}{os.pathsep}{lab.env['PATH']}"
    solve = lab.solve("--cluster", cluster_file(lab, "slurm"))
    wait_until(lambda: "Submitted" in solve.log)
    assert len(jobs(lab)) == 3
    solve.terminate()
    solve.finish(143)
    assert jobs(lab) == [bystander]
