"""The tuned recursion for identical shortest queues."""
