"""One module per queueing system: its parameters, transitions and measures."""
