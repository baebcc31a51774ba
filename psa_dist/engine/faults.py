"""Faults. From `Lost` and `Damaged` the engine recovers, by going back to a checkpoint."""


class Lost(RuntimeError):
    """Part of the working lattice is gone, with a worker or with a temporary file."""


class Damaged(RuntimeError):
    """Something in the store is missing or fails its checksum. The argument is its path."""


class SchedulerLost(RuntimeError):
    """Nothing can go on without the scheduler. Running the solve again resumes it."""
