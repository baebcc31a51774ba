"""One file for each queueing system: its moves and its measures."""
