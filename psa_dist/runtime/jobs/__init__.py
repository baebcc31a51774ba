"""Independent jobs: a study's points, direct solves, replications and a decomposition's terms.

`JobRunner.run` looks each job up in the store, and packs the others into batches (batching.py).
A batch is one Dask task or one thread's turn. Its worker runs the jobs within their time and
memory, and stores the results before it hands them in (batch.py).
"""

from psa_dist.runtime.jobs.job import Failed, Job, Unfinished, key_of
from psa_dist.runtime.jobs.runner import JobRunner

__all__ = ["Failed", "Job", "JobRunner", "Unfinished", "key_of"]
