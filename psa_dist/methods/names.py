"""What `method` may be. The command line reads this without importing a solver."""

AUTO, SERIES, DIRECT = "auto", "series", "direct"
DECOMPOSITION = "decomposition"
NAMES = (AUTO, SERIES, DIRECT, DECOMPOSITION)
