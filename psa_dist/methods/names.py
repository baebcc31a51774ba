"""What `method` may be. The command line reads this without importing a solver."""

AUTO, SERIES, DIRECT = "auto", "series", "direct"
NAMES = (AUTO, SERIES, DIRECT)
