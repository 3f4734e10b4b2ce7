"""Where a system's matrices come from. A source hands each rank the rows that it asks for."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.arrays import Matrix, real_matrix
from lsmor.engine.layout import deliver
from lsmor.engine.team import Team
from lsmor.errors import InputError


class Source(ABC):
    """A real matrix. `given` is what the user sees of it, and `sparse` how its rows are stored."""

    shape: tuple[int, int]
    sparse: bool

    @property
    @abstractmethod
    def given(self) -> Any: ...

    @abstractmethod
    def rows(self, start: int, stop: int, team: Team) -> Matrix:
        """The rows from `start` to `stop`. Collective over `team`, the call's ranks."""

    def whole(self, team: Team) -> Matrix:
        """All rows, on every rank."""
        return self.rows(0, self.shape[0], team)


class Whole(Source):
    """A NumPy or CSR array that this rank holds in full."""

    def __init__(self, matrix: Matrix, given: Any = None) -> None:
        self.matrix = matrix
        self.shape = matrix.shape
        self.sparse = sp.issparse(matrix)
        self._given = matrix if given is None else given

    @property
    def given(self) -> Any:
        return self._given

    def rows(self, start: int, stop: int, team: Team) -> Matrix:
        return self.matrix if stop - start == self.shape[0] else self.matrix[start:stop]


class Assembled(Source):
    """A matrix given by a rule for its rows, so that each rank assembles only its own."""

    def __init__(
        self, shape: tuple[int, int], assemble: Callable[[int, int], Matrix], *, sparse: bool
    ) -> None:
        self.shape = shape
        self.sparse = sparse
        self._assemble = assemble

    @cached_property
    def given(self) -> Any:
        return real_matrix("The matrix", self._assemble(0, self.shape[0]))

    def rows(self, start: int, stop: int, team: Team) -> Matrix:
        return self._assemble(start, stop)


class Distributed(Source):
    """A user's PETSc `Mat` on several ranks, or its transpose. Each rank keeps its own entries."""

    sparse = True

    def __init__(self, name: str, mat: Any, *, transposed: bool) -> None:
        comm = mat.getComm().tompi4py()
        local = _local_rows(mat).tocoo()
        if not all(comm.allgather(bool(np.isfinite(local.data).all()))):
            raise InputError(f"{name} has NaN or infinite entries; give finite numbers.")
        self.bounds = [int(bound) for bound in mat.getOwnershipRanges()]
        self._name, self._mat, self._span = name, mat, mat.getOwnershipRange()
        places = local.row.astype(np.int64) + self._span[0], local.col
        step = -1 if transposed else 1
        self.shape = mat.getSize()[::step]
        self._entries = (*places[::step], local.data)

    @property
    def given(self) -> Any:
        return self._mat

    def check_ranks(self, team: Team) -> None:
        """Raise `InputError` unless the matrix lives on exactly the ranks of `team`."""
        if team.gather(tuple(self._span)) != list(pairwise(self.bounds)):
            raise InputError(
                f"{self._name} is a PETSc Mat on other ranks than this call; pass the Mat's "
                "communicator as comm=."
            )

    def rows(self, start: int, stop: int, team: Team) -> Matrix:
        self.check_ranks(team)
        return deliver(team, self._entries, start, stop, self.shape[1])


def is_petsc(value: Any, kind: str = "Mat") -> bool:
    """Whether `value` is a PETSc object of that kind. Does not import PETSc."""
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc is not None and isinstance(value, getattr(petsc, kind))


def from_petsc(name: str, mat: Any, *, transposed: bool = False) -> Source:
    """The source for a user's `Mat`, or for its transpose."""
    if not mat or not mat.isAssembled():
        raise InputError(f"{name} is a PETSc Mat that is not assembled; call its assemble().")
    if np.dtype(sys.modules["petsc4py.PETSc"].ScalarType).kind == "c":
        raise InputError(f"{name} comes from a complex PETSc; use a PETSc with real scalars.")
    if mat.getType() in ("shell", "python"):
        raise InputError(f"{name} is a matrix-free Mat; lsmor needs its entries, so assemble it.")
    if mat.getComm().getSize() > 1:
        return Distributed(name, mat, transposed=transposed)
    matrix = real_matrix(name, _local_rows(mat))
    return Whole(sp.csr_array(matrix.T) if transposed else matrix, given=mat)


def _local_rows(mat: Any) -> Matrix:
    # Symmetric, blocked and nested formats do not hand out whole rows.
    plain = mat if mat.getType() in ("seqaij", "mpiaij") else mat.convert("aij", type(mat)())
    pointers, columns, values = plain.getValuesCSR()
    if plain is not mat:
        plain.destroy()
    shape = (len(pointers) - 1, mat.getSize()[1])
    return sp.csr_array((values.astype(np.float64), columns, pointers), shape=shape)
