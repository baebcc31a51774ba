"""The general recursion, which serves any chain from its transitions."""
