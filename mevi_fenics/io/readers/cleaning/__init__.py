"""The steps between a reader and the observations: masks, failed points, units, and the specimen's plane."""
