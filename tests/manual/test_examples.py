"""Each model's example ends in a number, which the direct solver confirms."""

import runpy
from pathlib import Path

import pytest

from psa_dist.direct import solve_directly

EXAMPLES = Path(__file__).parents[2] / "examples"
LAST_LINES = {
    "shortest_queue": (0.9, "mean_wait"),
    "unequal_servers": (0.7, "mean_wait"),
    "finite_room": (1.5, "p_blocked"),
    "common_queue": (0.8, "mean_wait"),
    "call_centre": (1.2, "p_abandon"),
    "load_balancer": (0.6, "mean_sojourn"),
    "tandem_line": (0.7, "mean_sojourn"),
    "longest_queue": (0.9, "mean_queue_length:1"),
    "coupled_processors": (0.8, "mean_sojourn:2"),
    "slotted": (0.7, "correlation:1,2"),
    "clocked_switch": (0.9, "correlation:1,2"),
    "custom_model": (0.9, "p_both_busy"),
    "phase_type_arrivals": (1.0, "mean_wait"),
}


@pytest.mark.filterwarnings("error::psa_dist.ConvergenceWarning")
@pytest.mark.parametrize("name", LAST_LINES)
def test_an_example(name, capsys):
    names = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    model, (load, measure) = names.get("model") or names["solution"].model, LAST_LINES[name]
    exact = solve_directly(model._description(), load, [measure], rtol=1e-4)[measure]
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(exact.value, abs=7e-4)
