"""Where and how work runs: clusters, the store, signals and progress. It knows no queues."""
