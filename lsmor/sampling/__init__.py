"""The implicit midpoint scheme and its samplers: direct, subspace and small dense."""
