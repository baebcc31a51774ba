"""A system's last rule may be too far out to matter, while an earlier one does."""

import numpy as np
import pytest

import psa_dist as psa


@pytest.mark.parametrize(
    ("room", "threshold", "factor", "load"), [(15, 11, 5.3, 0.18), (18, 14, 6.5, 0.222)]
)
@pytest.mark.parametrize("rtol", [1e-5, 1e-8])
def test_the_estimate_covers_a_change_of_speed_before_the_buffer(
    room, threshold, factor, load, rtol
):
    model = psa.CustomModel(
        queues=1,
        arrival_rate=lambda n, j: float(n[0] < room),
        departure_rate=lambda n, j: factor if n[0] >= threshold else 1.0,
    )
    lengths = np.arange(room + 1)
    weights = load**lengths / factor ** np.maximum(lengths - threshold + 1, 0)
    exact = weights @ lengths / weights.sum()
    found = psa.solve(model, load, measures="mean_customers", rtol=rtol).at(load)["mean_customers"]
    assert found.converged
    assert abs(found.value - exact) <= found.error + 1e-15
