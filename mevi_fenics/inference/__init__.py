"""What every back end shares: the loop, the update of a variance, and the intervals' terms."""
