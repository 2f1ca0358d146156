"""Files and frames to columns."""
