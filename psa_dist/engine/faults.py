"""Faults. From `Lost` and `Damaged` the engine recovers, by going back to a checkpoint."""


class Lost(RuntimeError):
    """Part of the working lattice is gone, with a worker or with a temporary file."""


class SchedulerLost(RuntimeError):
    """Nothing can go on without the scheduler. Running the solve again resumes it."""
