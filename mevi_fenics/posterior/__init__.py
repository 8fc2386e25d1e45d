"""What is learned: fields, intervals, regions and verdicts."""
