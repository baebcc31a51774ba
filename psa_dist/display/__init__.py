"""Numbers, tables and pictures for people. The machine-readable forms keep every digit."""
