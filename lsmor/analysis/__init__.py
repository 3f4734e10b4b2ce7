"""What a model does: paths, statistics, measured errors and bounds."""
