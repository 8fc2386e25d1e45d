"""Synthetic specimens and their simulated measurements."""
