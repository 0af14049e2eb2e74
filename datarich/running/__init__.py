"""Taking a run to its end: its stages, checkpoints, workers and progress."""
