"""What `solve`, `plan` and `open` return, and pictures of it."""

# Pickles of earlier releases look for these here.
from psa_dist.results.values import Estimate as Estimate
from psa_dist.results.values import Row as Row
from psa_dist.results.values import RunInfo as RunInfo
