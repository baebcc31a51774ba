"""What can be asked about a system: the names of the measures and their meanings."""
