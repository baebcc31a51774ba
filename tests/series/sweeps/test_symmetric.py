"""The sweep for identical hosts against exact fractions, the textbook and the general sweep."""

import os
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import combinations_with_replacement, product
from random import Random

import numpy as np
import pytest
from llvmlite import binding

import psa_dist as psa
from benchmarks import textbook_choices
from psa_dist.series.lattice.host_counts import HostCounts
from psa_dist.series.lattice.pieces import Pieces
from psa_dist.series.sweeps.general.recursion import GeneralRecursion
from psa_dist.series.sweeps.recursion import SweepSettings
from psa_dist.series.sweeps.serial import sweep_serially
from psa_dist.series.sweeps.symmetric import recursion as symmetric
from psa_dist.series.sweeps.vectors import recycled
from tests.series.sweeps.test_sweeps import assert_close, exactly

FEW = ("mass", "magnitude", "customers")
EVERY_KIND = (
    *(*FEW, "empty", "customers2", "total_is=4", "idle", "idle_customers", "idle_customers2"),
    *("length:0", "length2:0", "busy:0", "prompt:0", "waiting:0", "waiting2:0", "product:0,0"),
    *("length_is:0=2", "at_least:0=2", "scatter", "spread", "spread_above_one", "wasted"),
    *("wasting", "blocked", "admitted"),
)


def capped(model, cap, sums=FEW, words=2, g=0.0, shard_states=1 << 22):
    recursion = model._series().recursion(SweepSettings(sums, cap, words, g, 1.0, shard_states))
    assert isinstance(recursion, symmetric.SymmetricRecursion)
    return recursion


def general(model, like):
    return GeneralRecursion(model._chain(None), replace(like, spread_cap=None, shard_states=4096))


def threshold(counts, n):
    return 3.0 if n < 2 else 1 / (n + counts[1])


def stealing(counts, i, j):
    return (i - j) / (2.0 + counts[0] + j)


def rational_mass(hosts, cap, order):
    """Of two choices with replacement at G = 0, from each host's length and each sample."""
    states = sorted(combinations_with_replacement(range(cap + 1), hosts), key=sum, reverse=True)

    def moved(n, j, change):
        return tuple(sorted((*n[:j], n[j] + change, *n[j + 1 :])))

    u, masses = {states[-1]: Fraction(1)}, [Fraction(1)]
    for _ in range(order):
        flow = Counter()
        for (n, value), sample in product(u.items(), product(range(hosts), repeat=2)):
            j = min(sample) if n[min(sample)] < cap else 0
            if n[j] < cap:
                flow[n] -= value / hosts
                flow[moved(n, j, 1)] += value / hosts
        u = {}
        for n in (n for n in states[:-1] if flow[n]):
            busy = [j for j in range(hosts) if n[j]]
            u[n] = flow[n] / len(busy)
            for j in busy:
                flow[moved(n, j, -1)] += u[n]
        masses.append(sum(u.values()))
    return masses


@pytest.mark.parametrize(
    ("words", "digits"),
    [(2, 28), *(pytest.param(*each, marks=pytest.mark.cluster) for each in [(1, 12), (4, 59)])],
)
def test_each_word_adds_its_digits(words, digits):
    model = psa.LoadBalancer(queues=3, choices=2, replacement=True)
    found = exactly(sweep_serially(capped(model, 3, words=words), 14))[:, 0]
    assert max(abs(found / np.array(rational_mass(3, 3, 14)) - 1)) < Fraction(1, 10**digits)


@pytest.mark.cluster
def test_it_equals_the_textbook():
    model = psa.LoadBalancer(queues=12, choices=3)
    recursion = capped(model, 7, shard_states=3000)
    masses, requests = exactly(sweep_serially(recursion, 40))[:, ::2].T
    means = []
    for m in range(41):
        means.append(requests[m] / 12 - sum(masses[k] * means[m - k] for k in range(1, m + 1)))
    terms, states, _ = textbook_choices.series(12, 7, 40, 3)
    assert recursion.states(40) == states
    found = np.diff([0, *means]).astype(float)
    # A term that is exactly 0 holds only the rounding of two words.
    np.testing.assert_allclose(found, np.array(terms, float), 1e-13, 1e-28)


def random_pools():
    random = Random(21)
    for _ in range(8):
        hosts, workers = random.choice([3, 4, 6, 9]), random.choice([1, 1, 2, 3])
        rules = [{"choices": random.choice([2, 3]), "replacement": random.random() < 0.5}]
        rules += [{"routing": "idle-first"}, {"routing": "shortest"}]
        fields = {"queues": hosts, "servers": workers, "buffers": workers + random.randint(0, 8)}
        yield fields | random.choice(rules), random.choice([0, 0.5]), random.choice([64, 700, 9000])


@pytest.mark.parametrize(("fields", "g", "shard_states"), list(random_pools()))
def test_it_equals_the_general_sweep(fields, g, shard_states):
    """A buffer ends both lattices. The general sweep's rates are rounded."""
    model = psa.LoadBalancer(**fields)
    state = ",".join(["1", "1"] + ["0"] * (fields["queues"] - 2))
    sums = (*EVERY_KIND, f"state_is={state}")
    recursion = capped(model, fields["buffers"], sums, g=g, shard_states=shard_states)
    expected = general(model, recursion.settings)
    assert recursion.states(18) == expected.states(18)
    found, expected = sweep_serially(recursion, 18), sweep_serially(expected, 18)
    assert_close(found, expected, 14)
    first_terms = [(each[..., 0] != 0).argmax(axis=0) for each in (found, expected)]
    np.testing.assert_array_equal(*first_terms)  # the estimates depend on where a series begins


@pytest.mark.parametrize(
    "fields",
    [
        {"routing": threshold},
        {"routing": threshold, "transfer_rate": stealing, "servers": 2, "service_rate": 3},
        {"routing": "idle-first", "transfer_rate": stealing},
    ],
)
def test_a_users_rule_equals_the_general_sweep(fields, monkeypatch):
    """Below the cap, and whether its rates are kept or asked for in every step."""
    model = psa.LoadBalancer(queues=5, **fields)
    recursion = capped(model, 16, (*FEW, "length2:0"), g=0.5, shard_states=320)
    found = sweep_serially(recursion, 16)
    assert_close(found, sweep_serially(general(model, recursion.settings), 16), 14)
    monkeypatch.setattr(symmetric, "_KEPT_STATES", 400)
    np.testing.assert_array_equal(found, sweep_serially(recursion, 16))


def two_choices(counts, n):
    longer = counts[n + 1 :].sum()
    return 2 * longer + counts[n]


def test_a_users_rule_meets_the_cap_as_a_built_in_one_does():
    own = capped(psa.LoadBalancer(queues=6, routing=two_choices), 4, shard_states=200)
    built_in = capped(psa.LoadBalancer(queues=6, choices=2, replacement=True), 4)
    assert_close(sweep_serially(own, 30), sweep_serially(built_in, 30), 14)


def test_a_higher_order_leaves_the_earlier_bits_alone():
    recursion = capped(psa.LoadBalancer(queues=9, choices=2), 7, shard_states=4000)
    assert np.array_equal(sweep_serially(recursion, 20), sweep_serially(recursion, 35)[:21])


@pytest.mark.parametrize(("hosts", "cap"), [(2, 1), (5, 2), (4, 9), (7, 6)])
def test_the_pieces_hold_each_state_once(hosts, cap):
    lattice = HostCounts(hosts, cap)
    cut = Pieces(lattice, 64)
    pieces = [piece for total in range(hosts * cap + 1) for piece in cut.of_total(total)]
    listed = [lattice.states(piece.stretch).tolist() for piece in pieces]
    assert [len(states) for states in listed] == [len(piece.ranks) for piece in pieces]
    every = combinations_with_replacement(range(hosts, -1, -1), cap)
    assert sorted(x for states in listed for x in states) == sorted(map(list, every))


def test_memory_is_used_again_only_after_its_last_view():
    first = recycled(2, 77_777)
    address, view = first.ctypes.data, first[1, 5:9]
    del first
    other = recycled(2, 77_777)
    assert other.ctypes.data != address
    del view
    assert address in [each.ctypes.data for each in [recycled(2, 77_777) for _ in range(33)]]


def nine_hosts():
    return sweep_serially(capped(psa.LoadBalancer(queues=9, choices=2), 7), 40)


@pytest.mark.cluster
@pytest.mark.parametrize("features", ["", "+avx,+avx2,+fma"])
def test_a_processor_without_avx512_gives_the_same_bits(tmp_path, features):
    if features and "+avx2" not in binding.get_host_cpu_features().flatten():
        features = ""
    code = f"import sys, numpy, {__name__} as tests; numpy.save(sys.argv[1], tests.nine_hosts())"
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    subprocess.run([sys.executable, "-c", code, tmp_path / "sums.npy"], env=environment, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "sums.npy"), nine_hosts())
