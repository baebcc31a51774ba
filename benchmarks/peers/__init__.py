"""Other tools on the same shortest-queue job. Each prints the mean number of customers."""
