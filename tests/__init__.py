"""A regular package, so that an installed one of this name (Ciw ships one) cannot hide it."""
