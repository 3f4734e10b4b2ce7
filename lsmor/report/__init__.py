"""Pictures of reductions and sweeps, and the HTML pages that hold them."""
