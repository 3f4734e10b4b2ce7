"""Finding the ranks that were launched, and the engine to run on them."""

import os
import sys
from functools import cache
from typing import Any

import numpy as np

from lsmor import checks
from lsmor.engine.base import Engine
from lsmor.errors import InputError

# What Open MPI, MPICH, Intel MPI, MVAPICH and srun tell the processes that they start.
_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)


def launched_size() -> int:
    """How many processes the launcher says that it started; 1 without a launcher."""
    for name in _SIZE_VARIABLES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 1


def communicator(comm: Any = None) -> Any:
    """The mpi4py communicator for `comm=`, or None where this process works alone."""
    if comm is None:
        comm = _all_launched_ranks()
    elif hasattr(comm, "tompi4py"):
        comm = comm.tompi4py()
    elif not hasattr(comm, "Allreduce") or not comm:
        raise InputError(f"comm is {comm!r}; give an mpi4py communicator that holds this rank.")
    return comm if comm is not None and comm.Get_size() > 1 else None


def _all_launched_ranks() -> Any:
    launched = launched_size()
    if launched == 1 and "mpi4py.MPI" not in sys.modules and "PMIX_RANK" not in os.environ:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if launched == 1:
            return None
        raise InputError(
            f"{launched} processes were launched, but mpi4py does not import ({error}), so each "
            "would work alone and write the same files. Install mpi4py, or run without mpirun."
        ) from error
    if launched > 1 and MPI.COMM_WORLD.Get_size() == 1:
        library = MPI.Get_library_version().split(",")[0].splitlines()[0].strip()
        raise InputError(
            f"{launched} processes were launched, but MPI sees each alone, so all would write the "
            f"same files. Use the mpirun of mpi4py's MPI ({library})."
        )
    return MPI.COMM_WORLD


@cache
def petsc_obstacle() -> str | None:
    """Why the PETSc engine cannot run, or None if it can. Starts PETSc."""
    try:
        from petsc4py import PETSc
        from slepc4py import SLEPc  # noqa: F401
    except (ImportError, RuntimeError, OSError) as error:
        return f"petsc4py or slepc4py does not import ({error})"
    if np.dtype(PETSc.ScalarType) != np.float64:
        return f"this PETSc computes in {np.dtype(PETSc.ScalarType)}, not in real double precision"
    return None


def start_engine(name: str) -> Engine:
    """The engine for `engine=`: "auto" takes PETSc where it can run."""
    if checks.choice("engine", name, ("auto", "petsc", "scipy")) != "scipy":
        obstacle = petsc_obstacle()
        if obstacle is None:
            from lsmor.engine.petsc_engine import PetscEngine

            return PetscEngine()
        if name == "petsc":
            raise InputError(
                f"The PETSc engine cannot run: {obstacle}. Run `lsmor doctor` for the remedy, or "
                "use engine='scipy'."
            )
    from lsmor.engine.scipy_engine import ScipyEngine

    return ScipyEngine()
