"""Synthetic data with a known truth: spec files, forward solves, sampling and noise."""

from mevi_fenics.synthetic.simulation import Simulation
from mevi_fenics.synthetic.solving import simulate
from mevi_fenics.synthetic.spec import Noise, Sampling

__all__ = ["Noise", "Sampling", "Simulation", "simulate"]
