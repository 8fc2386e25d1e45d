"""Synthetic MR scans and movies: waves solved on a lattice, and the files that a scanner would save of them."""
