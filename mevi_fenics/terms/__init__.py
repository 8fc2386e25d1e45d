"""The Gaussian factors of the posterior, one to a file: the noise, the instrument, the law's error and the priors."""
