"""The wheel and a git URL install outside the checkout, and run a short suite and the how-tos."""

import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest

from tests.cluster.harness import ROOT, environment, install_python, need

pytestmark = [pytest.mark.cluster, pytest.mark.xdist_group("install")]
PIP = [sys.executable, "-m", "pip"]
# Each method, the command line, and the frozen stores.
SHORT_SUITE = [
    "tests/platforms",
    "tests/cli/test_process.py",
    "tests/runtime/store/test_formats.py",
    "tests/runtime/jobs/test_resuming.py::test_the_last_releases_decomposition_jobs_are_reused",
    "tests/analysis/test_study.py::test_a_frozen_store_opens_and_resumes",
]
HOW_TOS = [
    "tutorial",
    "checkout-lines",
    "call-centre",
    "fleets",
    "load-balancer",
    "own-rules",
    "cluster-run",
]


def run(*command, cwd):
    clean = {k: v for k, v in environment().items() if not k.startswith(("PYTHON", "GIT_"))}
    done = subprocess.run(
        command, cwd=cwd, env=clean | {"MPLBACKEND": "agg"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The tracked files as they are now, committed or not."""
    need("git")
    copy = tmp_path_factory.mktemp("repository")
    for name in run("git", "ls-files", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Copy"]):
        run("git", *step, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(*PIP, "wheel", "--no-deps", repository, cwd=folder)
    (file,) = folder.glob("*.whl")
    return file


def install_beside(source, home):
    """The Python of a new environment with psa-dist in it, which borrows this one's libraries."""
    venv.create(home, symlinks=True)
    run(*PIP, "--python", home / "bin/python", "install", "--no-deps", source, cwd=home)
    # Python reads no .pth files in a folder that is added so, and thus finds no editable install.
    (site,) = home.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return home / "bin/python"


@pytest.fixture(scope="module")
def from_wheel(wheel, tmp_path_factory):
    return install_beside(wheel, tmp_path_factory.mktemp("venv"))


@pytest.fixture(scope="module")
def from_git(repository, tmp_path_factory):
    return install_beside(f"git+{repository.as_uri()}", tmp_path_factory.mktemp("venv"))


@pytest.fixture(scope="module")
def newest(wheel, tmp_path_factory):
    """The wheel on the newest Python of its classifiers, with the newest libraries."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    version = re.findall(r"Python :: (3\.\d+)", str(project["classifiers"]))[-1]
    home = tmp_path_factory.mktemp("newest") / "python"
    return install_python(version, home, f"{wheel}[plot]", "pytest")


@pytest.fixture
def python(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("python", ["from_wheel", "from_git", "newest"], indirect=True)
def test_the_installed_package_is_whole_and_the_checkout_out_of_sight(python, tmp_path):
    code = "import psa_dist, sys; print(*psa_dist.__path__, *sys.path, sep='\\n')"
    package, *paths = map(Path, run(python, "-P", "-c", code, cwd=tmp_path).splitlines())
    assert package.is_relative_to(python.parents[1])
    assert [path for path in paths if (path / "psa_dist").exists()] == [package.parent]
    tracked = run("git", "ls-files", cwd=ROOT / "psa_dist").splitlines()
    assert [name for name in tracked if not (package / name).exists()] == []


@pytest.mark.parametrize("python", ["from_wheel", "newest"], indirect=True)
def test_the_short_suite_passes(python, repository, tmp_path):
    shutil.copytree(repository / "tests", tmp_path / "tests")
    shutil.copy(repository / "pyproject.toml", tmp_path)
    run(python, "-m", "pytest", "--basetemp", tmp_path / "temp", *SHORT_SUITE, cwd=tmp_path)


@pytest.mark.parametrize(
    ("python", "page"),
    [*(("from_wheel", page) for page in HOW_TOS), ("from_git", "tutorial")],
    indirect=["python"],
)
def test_a_how_to_runs(page, python, tmp_path):
    shutil.copy(ROOT / "tests/manual/pages.py", tmp_path)
    run(python, "pages.py", ROOT / "docs" / f"{page}.md", cwd=tmp_path)
