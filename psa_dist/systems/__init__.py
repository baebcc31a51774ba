"""What a queueing system is, apart from any method that solves it."""
