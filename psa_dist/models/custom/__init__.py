"""A user's own rates, as Python functions of the state (Blanc 1987, numerical method, eq. 2.2)."""

from psa_dist.models.custom.model import CustomModel, StoredModel

__all__ = ["CustomModel", "StoredModel"]
