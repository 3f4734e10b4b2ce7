"""Pictures of reductions and sweeps, for notebooks and papers.

Each function draws on `ax` and returns it. Only without `ax` does it import pyplot, for a new
figure. `compare` runs the full model once, for `errors`, `paths` and `bands`.
"""

from lsmor.report.comparison import Comparison, compare
from lsmor.report.curves import bands, errors, paths, singular_values
from lsmor.report.modes import modes
from lsmor.report.sweeps import sweep

__all__ = ["Comparison", "bands", "compare", "errors", "modes", "paths", "singular_values", "sweep"]
