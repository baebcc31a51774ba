"""`size` on seeded models and targets, against solving at every size or on a fine grid of loads."""

from random import Random

import numpy as np
import pytest

import psa_dist as psa

MEASURES = [
    *("mean_wait", "sd_wait", "p_no_wait", "p_wait_above:0.3", "mean_sojourn", "sd_sojourn"),
    *("p_sojourn_above:1.5", "mean_customers", "sd_customers", "p_blocked", "utilization:1"),
]
MOST = 24


def identical_servers(random):
    """A function from the number of servers to the model."""
    fields = random.choice(
        [
            {},
            {"patience": 10 ** random.uniform(-1.5, 1)},
            {"capacity": MOST + random.randrange(6)},
            {"capacity": MOST + random.randrange(6), "patience": 10 ** random.uniform(-1.5, 1)},
            {"routing": "random", "buffers": random.randint(2, 5)},
            {"capacity": None},
        ]
    )
    if fields == {"capacity": None}:
        return lambda count: psa.CommonQueue(queues=count, capacity=count)
    kind = psa.LoadBalancer if "routing" in fields else psa.CommonQueue
    return lambda count: kind(queues=count, **fields)


def varying_targets(random, values):
    """Each bound lies between two values of its measure. Returns also where all are met."""
    names = [name for name in values if np.ptp(values[name]) > 1e-3]
    targets, is_met = [], True
    for name in random.sample(names, min(random.choice([1, 1, 2, 3]), len(names))):
        levels = np.unique(values[name])
        k = random.choice([k for k, step in enumerate(np.diff(levels)) if step > 1e-7])
        bound, is_ceiling = (levels[k] + levels[k + 1]) / 2, random.random() < 0.7
        targets.append(f"{name} {'<=' if is_ceiling else '>='} {bound:.17g}")
        is_met = is_met & ((values[name] <= bound) == is_ceiling)
    return targets, is_met


def check_servers(seed):
    random = Random(seed)
    model, rate, names = (
        identical_servers(random),
        random.uniform(1, 12),
        random.sample(MEASURES, 5),
    )
    sizes = [n for n in range(1, MOST + 1) if rate / n < model(n)._loads().limit]
    rows = [psa.solve(model(n), rate / n, measures=names).at(rate / n) for n in sizes]
    values = {name: np.array([row[name].value for row in rows]) for name in names}
    for _ in range(4):
        targets, is_met = varying_targets(random, values)
        found = psa.size(model(2), targets, arrival_rate=rate, max_queues=MOST)
        fewest = sizes[is_met.argmax()] if is_met.any() else None
        assert (found.queues, found.decided) == (fewest, True), (model(2), rate, targets)


def check_loads(seed):
    random = Random(seed)
    model, names = identical_servers(random)(random.randint(1, 5)), random.sample(MEASURES, 4)
    if seed % 2:
        rates = [10 ** random.uniform(-1, 1) for _ in range(random.randint(2, 4))]
        model = psa.CommonQueue(service_rates=rates, capacity=random.choice([None, 8]))
    shares = np.linspace(0.004, 0.98, 90)
    loads = shares if model._loads().limit == 1 else shares / (1 - shares)
    table = psa.solve(model, loads, measures=names).to_xarray()["value"]
    values = {name: table.sel(measure=name).values for name in names}
    for _ in range(3):
        targets, is_met = varying_targets(random, values)
        found = psa.size(model, targets)
        case = model, targets, found.verdict
        if found.load is None:
            assert found.decided and not is_met.any(), case
            continue
        at = psa.solve(model, found.load, measures=names).at(found.load)
        for name, sign, bound in map(str.split, targets):
            assert (at[name].value <= float(bound)) == (sign == "<="), case
        assert not is_met[loads > found.load].any(), case
        assert found.decided or found.load == 64, case
        if not is_met[loads < found.load].all():
            assert "also fails" in found.verdict, case


@pytest.mark.parametrize("seed", range(8))
def test_the_fewest_servers(seed):
    check_servers(seed)


@pytest.mark.filterwarnings("ignore:Undecided. the target holds at load 64")
@pytest.mark.parametrize("seed", range(4))
def test_the_highest_load(seed):
    check_loads(seed)
