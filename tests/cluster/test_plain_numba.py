"""Whole solves where numba's internals have changed. Every kernel is compiled, which takes long."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.cluster

SOLVES = """
import psa_dist as psa
general = psa.LongestQueue(arrival_rates=[1, 2], service_rates=[3, 4])
for model in psa.ShortestQueue(queues=6), general:
    print(psa.solve(model, [0.5, 0.9]).to_pandas().to_csv(float_format=float.hex))
"""
BREAK = "from numba.core.codegen import CPUCodegen; del CPUCodegen.magic_tuple"


def run(script, **variables):
    command, env = [sys.executable, "-c", script], os.environ | variables
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True)


def test_both_sweeps_and_the_fractions_give_the_same_bits(tmp_path):
    usual, plain = run(SOLVES), run(BREAK + SOLVES, NUMBA_CACHE_DIR=str(tmp_path))
    assert "0x1." in usual.stdout
    assert (plain.stdout, usual.stderr) == (usual.stdout, "")
    (line,) = plain.stderr.splitlines()
    assert "magic_tuple" in line
