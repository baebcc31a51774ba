"""Runs the examples of the README and of the pages on the interface.

In a `python` block, the comment after a `print` is its output. In a `console` block, each number
with three decimals or more, or with thousands, must be in the output, to the default tolerance.
A `toml` block is the file that its first line names.
"""

import doctest
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", "docs/cli.md", "docs/api.md", "docs/analysis.md"]


def check_session(block, cli):
    for command in block.split("$ psa-dist ")[1:]:
        line, _, shown = command.partition("\n")
        status, out, err = cli(line)
        assert status == 0, err
        printed = [float(number) for number in re.findall(r"\d+\.\d+", out)]
        for number in re.findall(r"\d+\.\d{3,}", shown):
            assert pytest.approx(float(number), rel=1e-3) in printed, f"{number} in {line}"
        assert all(count in out for count in re.findall(r"\d+(?:,\d{3})+", shown))


@pytest.mark.filterwarnings("error::psa_dist.errors.ConvergenceWarning")
@pytest.mark.parametrize("page", PAGES)
def test_the_examples_print_what_they_show(page, cli, capsys):
    blocks = re.findall(r"^```(python|console|toml)\n(.*?)^```", read(page), re.M | re.S)
    assert blocks
    namespace = {}
    for language, block in blocks:
        if language == "toml":
            Path(block.split()[1]).write_text(block)
        elif language == "console":
            check_session(block, cli)
        else:
            exec(block, namespace)
            shown = re.findall(r"^print\(.*  # (.*)", block, re.M)
            assert capsys.readouterr().out.splitlines() == shown


@pytest.mark.filterwarnings("error::psa_dist.errors.ConvergenceWarning")
@pytest.mark.parametrize("page", ["docs/asymptotics.md", "docs/distributions.md"])
def test_the_interactive_examples_print_what_they_show(page):
    failed, attempted = doctest.testfile(str(ROOT / page), module_relative=False, encoding="utf-8")
    assert attempted and not failed


@pytest.mark.parametrize("file", sorted(ROOT.glob("examples/*.toml")), ids=lambda file: file.name)
def test_the_command_in_a_model_file_converges(file, cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    (line,) = re.findall(r"^# psa-dist (.*)", read(file), re.M)
    status, _, err = cli(line)
    assert status == 0, err


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")
