"""The sweep for identical hosts under any symmetric rule, which stores no transitions."""
