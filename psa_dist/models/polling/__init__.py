"""One server that visits several queues in turn (Blanc 1990, with the extensions of section 7)."""

from psa_dist.models.polling.model import Polling

__all__ = ["Polling"]
