"""Models that are ready to use: a detector, its preprocessing and its thresholds, saved as one."""
