"""Operators in, an estimate out. Engines know no law, dimension, degree or file format."""
