"""Chooses the order, cap, precision and G that meet a tolerance."""
