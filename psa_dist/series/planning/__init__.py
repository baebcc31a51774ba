"""What sweeps cost in time, memory and disk, worked out without running them."""
