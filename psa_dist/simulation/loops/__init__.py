"""The loops, and which one serves a model."""

from collections.abc import Sequence

from psa_dist.direct.fields import Spec
from psa_dist.simulation.loop import Loop
from psa_dist.simulation.loops.fleet import FleetLoop


def loop_for(spec: Spec, load: float, names: Sequence[str]) -> Loop:
    """For a validated model and measures. The loop's `names` are those that it can give."""
    return FleetLoop(spec, load, names)
