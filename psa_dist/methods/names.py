"""What `method` may be. The command line reads this without importing a solver."""

AUTO, SERIES, DIRECT = "auto", "series", "direct"
DECOMPOSITION, SIMULATION = "decomposition", "simulation"
NAMES = (AUTO, SERIES, DIRECT, DECOMPOSITION, SIMULATION)
SEED = 1987  # of a simulation, by default
