"""From a movie of displacement or velocity to complex amplitudes at a few frequencies."""
