"""The methods that exist."""

from psa_dist.methods.base import Method
from psa_dist.methods.closed_form import ClosedForm
from psa_dist.methods.decomposition import Decomposition
from psa_dist.methods.direct import Direct
from psa_dist.methods.phases import ErlangLimit
from psa_dist.methods.series import Series
from psa_dist.methods.simulation import Simulation

# Of those that share a name, the first that takes the model answers to it.
METHODS: tuple[type[Method], ...] = (
    ClosedForm,
    ErlangLimit,
    Series,
    Direct,
    Decomposition,
    Simulation,
)
