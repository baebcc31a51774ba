"""Numbers and tables for people. The machine-readable forms keep every digit."""
