"""Whole jobs: a reduction, the choice of its order, sweeps and checkpoints."""
