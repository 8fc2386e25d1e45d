"""The posterior's Gaussian factors, one to a file: noise, instrument, law's error and priors."""
