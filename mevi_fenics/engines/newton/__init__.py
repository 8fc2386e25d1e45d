"""Gauss–Newton steps on one sparse symmetric system, with hyperparameters learned from its draws."""
