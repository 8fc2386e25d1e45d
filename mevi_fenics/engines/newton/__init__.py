"""Gauss–Newton steps on one sparse symmetric system, whose draws teach the hyperparameters."""
