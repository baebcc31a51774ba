"""Runs the examples on a page of the manual, in the current folder.

In a `python` block, the comment after a `print` is its output. A `toml` block is the file that its
first line names, if it names one, and a `csv NAME` block is that file. A `console` block shows part
of each command's output: its sentences and its numbers with thousands must be there, and so must
its numbers with three decimals or more, to a thousandth. A command that is only indented is not
run.

`python pages.py PAGE` uses the installed `psa-dist` command, and needs nothing else of the tests.
"""

import io
import re
import shlex
import subprocess
import sys
import warnings
from contextlib import redirect_stdout
from math import isclose
from pathlib import Path

from psa_dist import ConvergenceWarning

DECIMAL = r"\d+\.\d+(?:e[-+]\d+)?"


def examples(page):
    block = r"^```(python|console|toml|csv \S+)\n(.*?)^```"
    return re.findall(block, page.read_text("utf-8"), re.M | re.S)


def check_page(page, cli):
    """`cli` takes a command's arguments as one line, and returns its status, stdout and stderr."""
    names = {"__name__": "__main__"}
    for language, block in examples(page):
        if language == "python":
            check_code(block, names)
        elif language == "console":
            check_session(block, cli)
        elif language.startswith("csv"):
            Path(language.split()[1]).write_text(block)
        elif name := re.match(r"# (\S+\.toml)\n", block):
            Path(name[1]).write_text(block)


def check_code(block, names):
    with redirect_stdout(io.StringIO()) as out, warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        exec(block, names)
    shown = re.findall(r"^ *print\(.*  # (.*)", block, re.M)
    assert out.getvalue().splitlines() == shown, f"{block}printed\n{out.getvalue()}"


def check_session(block, cli):
    for command in block.replace("\\\n", "").split("$ psa-dist ")[1:]:
        line, _, shown = command.partition("\n")
        status, out, err = cli(line)
        assert status == 0, f"{line}\n{out}{err}"
        printed = [float(number) for number in re.findall(DECIMAL, out)]
        missing = [
            number
            for number in re.findall(r"\d+\.\d{3,}(?:e[-+]\d+)?", shown)
            if not any(isclose(float(number), each, rel_tol=1e-3) for each in printed)
        ]
        for text in re.findall(r"^[A-Z].*\.$|\d+(?:,\d{3})+", shown, re.M):
            if re.sub(DECIMAL, "#", text) not in re.sub(DECIMAL, "#", out):
                missing.append(text)
        assert not missing, f"{missing} not in the output of {line}\n{out}"


def installed_command(line):
    command = [Path(sys.executable).with_name("psa-dist"), *shlex.split(line)]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


if __name__ == "__main__":
    check_page(Path(sys.argv[1]), installed_command)
