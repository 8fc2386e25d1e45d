"""The linearised posterior, and the learning of its variances."""
