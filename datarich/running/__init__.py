"""The execution of a run: its stages, tasks, workers and progress."""
