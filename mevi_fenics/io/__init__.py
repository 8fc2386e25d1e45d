"""Case files, data readers, and results on disk."""
