"""The wheel and a git URL install outside the checkout, and run the tutorial and each how-to."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.cluster.harness import ROOT, environment, need

pytestmark = pytest.mark.cluster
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


@pytest.fixture(scope="module", params=["wheel", "git"])
def python(request, repository, tmp_path_factory):
    """That of a new environment with psa-dist in it, which borrows this one's dependencies."""
    home = tmp_path_factory.mktemp(request.param)
    venv.create(home / "venv", symlinks=True)
    python, pip = home / "venv/bin/python", [sys.executable, "-m", "pip"]
    source = f"git+{repository.as_uri()}"
    if request.param == "wheel":
        run(*pip, "wheel", "--no-deps", repository, cwd=home)
        (source,) = home.glob("*.whl")
    run(*pip, "--python", python, "install", "--no-deps", source, cwd=home)
    # Python reads no .pth files in a folder that is added so, and thus finds no editable install.
    (site,) = home.glob("venv/lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return python


def test_the_installed_package_is_whole_and_the_checkout_out_of_sight(python, tmp_path):
    code = "import psa_dist, sys; print(*psa_dist.__path__, *sys.path, sep='\\n')"
    package, *paths = map(Path, run(python, "-P", "-c", code, cwd=tmp_path).splitlines())
    assert package.is_relative_to(python.parents[1])
    assert [path for path in paths if (path / "psa_dist").exists()] == [package.parent]
    tracked = run("git", "ls-files", cwd=ROOT / "psa_dist").splitlines()
    assert [name for name in tracked if not (package / name).exists()] == []


@pytest.mark.parametrize("page", HOW_TOS)
def test_a_how_to_runs(page, python, tmp_path):
    shutil.copy(ROOT / "tests/manual/pages.py", tmp_path)
    run(python, "pages.py", ROOT / "docs" / f"{page}.md", cwd=tmp_path)
