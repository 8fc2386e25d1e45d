"""Plain records of a result, and the statistics that need nothing else."""
