"""Sweeps: many reductions in one folder, shared out over ranks or the tasks of a job array."""
