"""What is asked of Slurm and PBS, where the one-node Slurm of the slow tests cannot show it."""

import pytest

from psa_dist import InputError
from psa_dist.runtime.clusters import cluster_file, job_queue
from psa_dist.runtime.clusters.job_queue import QueuedJob

BANNER = "Welcome to the Stampede3 Supercomputer\n--> 2 checks...OK\n"


@pytest.fixture
def answer(monkeypatch):
    """Sets what each command prints, and gives the list of those that were run."""

    def answering(**printed):
        commands = []
        monkeypatch.setattr(job_queue, "_run", lambda *c: commands.append(c) or printed[c[0]])
        return commands

    return answering


@pytest.mark.parametrize(
    ("kind", "line", "job"),
    [
        ("slurm", "77", ("77", "")),
        ("slurm", "77;gpu2", ("77", "gpu2")),
        ("slurm", "Submitted batch job 77 on cluster gpu2", ("77", "gpu2")),
        ("pbs", "77.pbs01.example", ("77", "")),
    ],
)
def test_the_job_is_found_amid_a_banner(answer, kind, line, job):
    answer(**dict.fromkeys(("sbatch", "qsub"), f"{BANNER}{line}\n{BANNER}"))
    assert job_queue.submit(kind, "") == job


def test_no_number_is_guessed(answer):
    answer(sbatch=BANNER, squeue="3 /home/user/other.sh\n")
    with pytest.raises(RuntimeError, match="no single job"):
        job_queue.submit("slurm", "")


def test_a_job_on_another_cluster_is_listed_and_cancelled_there(answer):
    commands, job = answer(squeue="CLUSTER: gpu2\n77 R -\n", scancel=""), QueuedJob("77", "gpu2")
    assert job_queue.queued("slurm", ["gpu2"]) == {job}
    job_queue.cancel("slurm", [job])
    assert ["--clusters gpu2" in " ".join(command) for command in commands] == [True, True]


def test_security_names_the_package_that_it_lacks(monkeypatch, tmp_path):
    monkeypatch.setattr(cluster_file, "find_spec", lambda name: None)
    (file := tmp_path / "cluster.toml").write_text('kind = "slurm"\nsecurity = true')
    with pytest.raises(InputError, match="pip install cryptography"):
        cluster_file.read(file)
