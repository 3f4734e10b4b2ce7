"""The error of a projected run, estimated from random combinations of its full-order residuals."""

from dataclasses import dataclass

import numpy as np

from lsmor.arrays import Array
from lsmor.engine.basis import Basis, combine
from lsmor.errors import SingularMatrixError
from lsmor.placement import Dynamics
from lsmor.sampling.ensemble import Ensemble
from lsmor.sampling.scheme import singular_step

# A path's error is the sum of its steps' errors; tolerances hold for this many steps.
_REFERENCE_STEPS = 100
# Where modes decay more than they turn, the matrix of a longer step bounds the error too. It
# weighs the slow modes as they matter, and keeps the basis from growing with the number of steps.
_LONG_STEPS = 16
# The solves only point to new directions and estimate the error.
_SOLVE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Estimate:
    """The tall `residuals` r and their `errors` K⁻¹ r, whose norm is `relative` · `scale`."""

    relative: float
    residuals: Array
    errors: Array
    scale: float


def estimate_error(
    dynamics: Dynamics, ensemble: Ensemble, basis: Basis, loads: Array, sums: Array
) -> Estimate:
    """`loads` and `sums` are the tall and the projected part of the residuals of `Probes`."""
    pencil = dynamics.pencil
    parts = np.hsplit(sums, len(pencil.operators))
    size = float(np.linalg.norm(parts[1]))
    parts[1] = ensemble.dt / 2 * parts[1]
    residuals = loads
    lifted = np.hsplit(combine(basis.vectors, np.hstack(parts)), len(parts))
    for operator, block in zip(pencil.operators, lifted, strict=True):
        residuals += operator @ block
    del lifted, block
    steps = ensemble.steps if dynamics.oscillatory else min(ensemble.steps, _LONG_STEPS)
    try:
        errors = dynamics.solve(1.0, -ensemble.horizon / steps / 2, residuals, _SOLVE_TOLERANCE)
    except SingularMatrixError as error:
        raise singular_step() from error
    scale = size * min(steps, _REFERENCE_STEPS) / ensemble.steps
    total = basis.layout.norm(errors)
    if not np.isfinite(total):
        raise singular_step()
    return Estimate(total / scale if scale else np.inf if total else 0.0, residuals, errors, scale)
