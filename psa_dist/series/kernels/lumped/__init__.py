"""The tuned sweep for identical shortest queues. layout.py gives the notation."""
