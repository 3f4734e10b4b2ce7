"""Low-rank Gramian factors, sampled or exact, and stability."""
