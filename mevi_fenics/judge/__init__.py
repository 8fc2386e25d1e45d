"""Where the law fails, why, and where a failure would have been seen."""
