"""What every back end shares of a fit: the loop, the update of a variance, and the terms of the intervals."""
