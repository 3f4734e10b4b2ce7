"""Solves through `KSP`, with the method chosen from the matrix and from what the build has."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from lsmor.arrays import Array, Matrix
from lsmor.engine.base import FULL_ACCURACY, Route, Solver
from lsmor.engine.layout import Layout
from lsmor.engine.petsc_objects import PREFIX, Owner, comm_of, dense_view, sparse_mat
from lsmor.errors import ComputationError, InputError, SingularMatrixError

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
_BACKWARD_ERROR = 1e-11


@dataclass(frozen=True)
class Method:
    krylov: str
    preconditioner: str
    package: str | None = None


def candidates(route: Route, *, definite: bool, parallel: bool) -> list[Method]:
    """The methods to try, fastest first. `definite` means symmetric with a positive diagonal."""
    has = PETSc.Sys.hasExternalPackage
    multigrid = Method("cg" if definite else "gmres", "hypre" if has("hypre") else "gamg")
    if route == "iterative":
        return [multigrid]
    table = [
        ("cholesky", "cholmod", definite and not parallel and has("suitesparse")),
        ("cholesky", "petsc", definite and not parallel),
        ("cholesky", "mumps", definite and parallel and has("mumps")),
        ("lu", "petsc", not parallel),
        ("lu", "umfpack", not parallel and has("suitesparse")),
        ("lu", "mumps", has("mumps")),
        ("lu", "superlu_dist", parallel and has("superlu_dist")),
    ]
    methods = [Method("preonly", kind, package) for kind, package, usable in table if usable]
    # PETSc's own factorizations neither pivot nor run in parallel.
    last = Method("gmres", "bjacobi") if parallel and not definite else multigrid
    return [*methods, last] if not has("mumps") else methods


class KspSolver(Solver):
    def __init__(
        self, rows: Matrix, layout: Layout, symmetric: bool, route: Route, parent: Owner
    ) -> None:
        self._layout = layout
        self._owner = Owner(parent)
        self._mat = self._owner.keep(sparse_mat(rows, layout))
        self._solution, self._load = (self._owner.keep(v) for v in self._mat.createVecs())
        definite = layout.team.all(symmetric and (rows.diagonal(layout.start) > 0).all())
        if symmetric:
            self._mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        for method in candidates(route, definite=definite, parallel=layout.team.size > 1):
            attempt = Owner(self._owner)
            self._ksp = attempt.keep(PETSc.KSP().create(comm_of(layout)))
            self._configure(method)
            if not self._factored or self._factorization_works():
                return
            attempt.close()
        self.close()
        raise SingularMatrixError("no factorization of this PETSc build succeeded")

    def _configure(self, method: Method) -> None:
        ksp, pc = self._ksp, self._ksp.getPC()
        options = PETSc.Options(PREFIX)
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(self._mat)
        # A preconditioner of the user's needs a Krylov method around it.
        replaced = options.getString("pc_type", "lu") not in ("lu", "cholesky")
        ksp.setType("gmres" if replaced and method.krylov == "preonly" else method.krylov)
        pc.setType(method.preconditioner)
        if method.package is not None:
            pc.setFactorSolverType(method.package)
        if method.package == "petsc":
            pc.setFactorOrdering("nd")
        ksp.setTolerances(rtol=FULL_ACCURACY, max_it=1000)
        self._tolerance_is_fixed = options.hasName("ksp_rtol")
        try:
            ksp.setFromOptions()
        except PETSc.Error as error:
            raise InputError(
                f"PETSc refuses an option that starts with -{PREFIX} (error {error.ierr}); "
                "correct it in PETSC_OPTIONS."
            ) from error
        self._factored = ksp.getType() == "preonly"
        self.description = f"{ksp.getType()} with {pc.getType()}"
        if pc.getType() in ("lu", "cholesky"):
            self.description += f" ({pc.getFactorSolverType()})"
        elif self._factored:
            raise InputError(
                f"-{PREFIX}ksp_type preonly with {pc.getType()} does not solve exactly; choose a "
                "Krylov method, or lu or cholesky."
            )

    def _factorization_works(self) -> bool:
        layout = self._layout
        probe = layout.random(1)
        try:
            self._ksp.setUp()
            solution = self.solve(probe)
        except PETSc.Error:
            return False
        self._solution.setArray(solution[:, 0])
        self._mat.mult(self._solution, self._load)
        residual = layout.norm(self._load.array_r[:, None] - probe)
        scale = self._mat.norm(PETSc.NormType.INFINITY) * layout.norm(solution)
        return bool(np.isfinite(scale) and residual <= _BACKWARD_ERROR * scale)

    def solve(self, block: Array, tolerance: float = FULL_ACCURACY) -> Array:
        block = np.require(block, np.float64, ["F", "W"])
        solution = np.empty(block.shape, order="F")
        if block.shape[1] == 0:
            return solution
        self._layout.team.check()
        if self._factored and block.shape[1] > 1:
            with Owner() as owner:
                views = [owner.keep(dense_view(array, self._layout)) for array in (block, solution)]
                self._ksp.getPC().matApply(*views)
            return solution
        if not self._tolerance_is_fixed:
            self._ksp.setTolerances(rtol=tolerance)
        for index in range(block.shape[1]):
            solution[:, index] = self._solve_column(block[:, index])
        return solution

    def _solve_column(self, column: Array) -> Any:
        self._load.setArray(column)
        self._ksp.solve(self._load, self._solution)
        reason = self._ksp.getConvergedReason()
        if reason < 0 and not self._factored:
            raise ComputationError(
                f"The solver ({self.description}) did not converge: {_REASONS.get(reason, reason)} "
                f"after {self._ksp.getIterationNumber()} iterations. Take more steps, or choose "
                f"another solver with -{PREFIX}ksp_type and -{PREFIX}pc_type in PETSC_OPTIONS."
            )
        return self._solution.array_r

    def close(self) -> None:
        self._layout.team.check()
        self._owner.close()
