"""Numbers, units, names and tables, as people type and read them."""
