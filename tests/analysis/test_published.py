"""The papers' figures, convergence tables and coefficient counts."""

import json
from decimal import Decimal
from fractions import Fraction
from math import sqrt
from random import Random

import pytest

import psa_dist as psa
from psa_dist.analysis import published
from psa_dist.cli import main
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS, SweepSettings
from psa_dist.series.sweeps.serial import sweep_serially


def units_off(value, printed):
    return abs(value - float(printed)) / 10.0 ** Decimal(printed).as_tuple().exponent


def is_quick(figure):
    model = json.loads(figure.model)
    queues = model.get("queues") or len(model["service_rates"])
    return queues <= (12 if "queues" in model else 3) or figure.load <= 0.5


def test_a_sample_of_every_table_matches():
    tables = {}
    for figure in filter(is_quick, published.figures()):
        tables.setdefault(figure[:2], []).append(figure)
    sample = [figure for each in tables.values() for figure in Random(1).sample(each, 2)]
    assert len(sample) == 30
    for found in published.recompute(sample):
        assert abs(found.value - found.figure.expected) <= found.figure.unit, found
        assert found.verdict == "matches"


def test_every_figure_is_settled():
    figures = published.figures()
    assert len(figures) == 1167 + 77
    assert {figure.status for figure in figures} == {"confirmed", "erratum", "reproduced"}
    for figure in figures:
        assert (abs(figure.expected - float(figure.printed)) > figure.unit) == (
            figure.status == "erratum"
        )


def test_a_wrong_figure_differs_and_a_starved_one_is_undecided():
    figure = published.figures("blanc-1987-numerical-method", "1")[-1]
    wrong = figure._replace(printed=str(Decimal(figure.printed) - Decimal("0.02")))
    assert published.recompute([wrong])[0].verdict == "differs"
    assert published.recompute([figure], order=6)[0].verdict == "undecided"


def test_the_command_marks_errata(capsys):
    assert main(["reproduce", "blanc-1987-numerical-method", "1"]) == 0
    out = capsys.readouterr().out
    (line,) = (line for line in out.splitlines() if "erratum" in line)
    assert line.split()[4:6] == ["correlation:1,2", "0.09098"] and "0.05528" in line.split()[6]
    assert "24 of 24 figures match" in out
    assert main(["reproduce", "blanc-1987-waiting-times", "2", "--format", "json"]) == 0
    results = json.loads(capsys.readouterr().out)["results"]
    assert [row["verdict"] for row in results] == ["matches"] * 30
    assert published.figures("Blanc_1992", "5") == published.figures("blanc-1992", "v")
    assert main(["reproduce", "blanc-1992", "9"]) == 2
    assert "II, III, IV, V, VI, VII" in capsys.readouterr().err


def normalised(model, names, order, g):
    """Each sum's series in theta over that of the mass, as the papers have them."""
    settings = SweepSettings((MASS, MAGNITUDE, *names), None, 2, g)
    sums = sweep_serially(model._recursion(settings), order).transpose(1, 0, 2)
    mass, _, *tops = ([sum(map(Fraction, words)) for words in column] for column in sums.tolist())
    for top in tops:
        for m in range(order + 1):
            top[m] = round(top[m] - sum(top[k] * mass[m - k] for k in range(m)), 40)
    return [[float(term) for term in top] for top in tops]


# Blanc (1990), Table 1: m, and then epsilon with the subscripts 0, 2, 4, 6, 8 and 16.
EPSILONS = [
    """20 3.2545 3.2702 3.2742 3.2712 3.2721 3.271366
    24 3.2639 3.2704 3.2726 3.2711 3.2716 3.273994
    28 3.2683 3.2707 3.2720 3.2713 3.2715 3.271606
    32 3.2702 3.2710 3.2717 3.2714 3.2716 3.271599
    36 3.2711 3.2712 3.2716 3.2715 3.1716 3.271596
    40 3.2714 3.2714 3.2716 3.2714 3.2716 3.271595""",
    """20 0.69101 0.65968 0.65162 0.65762 0.65583 0.657269
    24 0.67225 0.65924 0.65484 0.65784 0.65682 0.652011
    28 0.66345 0.65863 0.65605 0.65749 0.65694 0.656788
    32 0.65953 0.65803 0.65653 0.65720 0.65689 0.656801
    36 0.65788 0.65753 0.65672 0.65707 0.65685 0.656807
    40 0.65722 0.65718 0.65679 0.65721 0.65683 0.656810""",
]


def test_the_modified_epsilon_table_of_1990():
    model = psa.Polling(arrival_rates=[0.64, 0.32], service_rates=[1, 2], bernoulli=0)
    series = normalised(model, ["length:0", "length:1"], 40, g=2)
    misses = {}
    for queue, (terms, lines) in enumerate(zip(series, EPSILONS, strict=True), 1):
        table = psa.epsilon_table(terms, 3 * 0.8 / (1 + 2 * 0.8), pole=1)
        for m, *row in map(str.split, lines.splitlines()):
            for k, printed in zip((0, 1, 2, 3, 4, 8), row, strict=True):
                if units_off(table[int(m), k], printed) > 1:
                    misses[queue, int(m), 2 * k] = printed, table[int(m), k]
    # A misprint: the two queues' entries in any one place obey the conservation of work.
    assert misses == {(1, 36, 8): ("3.1716", pytest.approx(3.2716, abs=5e-5))}
    assert pytest.approx((0.64 + 0.32 / 4) / (1 - 0.8), abs=5e-5) == 3.2716 + 0.65685 / 2


# Blanc (1987, waiting times), Table 3: the mean and standard deviation of the wait, by order.
WAITS = {
    2: """12 9.0103092 10.258091, 24 8.9508779 10.422550, 36 8.9498431 10.427095,
        48 8.9498259 10.427212, 60 8.9498256 10.427215""",
    3: """12 8.4745820 2.482531, 24 8.9353209 10.810719, 36 8.9470076 10.907775,
        48 8.9472638 10.910459, 60 8.9472658 10.910489""",
}


@pytest.mark.parametrize("queues", WAITS)
def test_the_extrapolated_waits_of_1987(queues):
    names = ["occupied:0", "length:0", "length2:0"]
    series = normalised(psa.ShortestQueue(queues=queues), names, 60, g=1)
    busy, first, second = (
        psa.epsilon_table(terms, 1.8 / 1.9, pole)[:, 0] for pole, terms in enumerate(series)
    )
    misses = {}
    for m, mean, deviation in map(str.split, WAITS[queues].split(",")):
        wait = (first[int(m)] - busy[int(m)]) / 0.9  # eq. 12, at a total service rate of 1
        square = queues * (second[int(m)] - first[int(m)]) / 0.9
        for value, printed in ((wait, mean), (sqrt(square - wait**2), deviation)):
            if units_off(value, printed) > 1:
                misses[printed] = units_off(value, printed)
    # One figure of eight digits lies just over a unit away, as if cut off and not rounded.
    assert misses == ({"10.427095": pytest.approx(1.02, abs=0.01)} if queues == 2 else {})


# Blanc (1992), Table I, for 2 to 16 queues. The symmetrical general model has no lattice here.
COUNTS = {
    ("general", 48): """20825 270725 2869685 25827165 202927725 1.42E9 9.00E9 5.22E10 2.80E11
        1.40E12 6.57E12 2.91E13 1.22E14 4.89E14 1.87E15""",
    ("unequal", 48): """11025 69785 352521 1548460 5676921 19953444 59421537 201270006 529806725
        1.62E9 2.74E9 9.70E9 2.85E10 5.03E10 5.63E10""",
    ("unequal", 72): """35113 315925 2236585 13422565 68191357 323368848 1.30E9 4.95E9 1.91E10
        7.08E10 1.80E11 7.50E11 1.78E12 5.32E12 1.99E13""",
    ("equal", 48): """5825 14365 24193 32671 36609 38611 36609 35938 32671 29947 24193 24094 21679
        17539 14365""",
    ("equal", 96): """41601 176121 471745 926234 1444609 1951568 2273921 2544608 2620255 2544606
        2273921 2240166 1951568 1829125 1444609""",
}
MODELS = {
    "general": lambda queues: psa.LongestQueue(arrival_rates=[1] * queues),
    "unequal": lambda queues: psa.ShortestQueue(service_rates=range(1, queues + 1)),
    "equal": lambda queues: psa.ShortestQueue(queues=queues),
}


@pytest.mark.parametrize(("kind", "order"), COUNTS)
def test_the_coefficient_counts_of_1992(kind, order):
    for queues, printed in enumerate(COUNTS[kind, order].split(), 2):
        recursion = MODELS[kind](queues)._recursion(SweepSettings((MASS, MAGNITUDE), None, 2, 1))
        assert units_off(sum(map(recursion.states, range(order + 1))), printed) <= 0.5, queues
