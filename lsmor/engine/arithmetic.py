"""The check that all ranks round alike.

Each rank decomposes the small matrices for itself, and applies the result to its own rows. Where
eigenvalues are close, a difference in the last bit turns the eigenvectors, and the ranks' rows
would no longer belong to one basis.
"""

import zlib

import numpy as np
import scipy.linalg

from lsmor.engine.layout import rough_matrix
from lsmor.engine.team import Team
from lsmor.errors import InputError


def require_same_arithmetic(team: Team) -> None:
    """Raise `InputError` unless a small computation gives the same bits on all ranks."""
    if team.size == 1:
        return
    results = team.gather(_fingerprint())
    other = next((rank for rank, result in enumerate(results) if result != results[0]), None)
    if other is not None:
        raise InputError(
            f"Ranks 0 and {other} round differently, as different processors or libraries do, so "
            "their shares of a basis would not fit together. Use nodes of one kind (in Slurm, "
            "--constraint), or give all ranks the same kernels with OPENBLAS_CORETYPE=Haswell or "
            "MKL_CBWR=AVX2."
        )


def _fingerprint() -> int:
    matrix = rough_matrix(0, 67, 37, 0)
    gram = matrix.T @ matrix
    # NumPy and SciPy may each bring a BLAS of their own.
    results = np.linalg.eigh(gram)[1], scipy.linalg.qr(matrix, mode="r")[0]
    return zlib.crc32(b"".join(result.tobytes() for result in results))
