"""The sweep for identical hosts under any symmetric rule. layout.py gives the notation."""
