"""Linear algebra on batches of small or structured matrices."""
