"""A system's Galerkin projection on a basis that grows."""

import numpy as np

from lsmor.arrays import Array
from lsmor.engine.basis import Basis
from lsmor.placement import Dynamics


class Galerkin:
    """`matrices` holds Vᵀ E V, Vᵀ A V and each Vᵀ N_i V. V starts from E⁻¹ loads. Collective."""

    def __init__(self, dynamics: Dynamics, loads: Array) -> None:
        self._pencil = dynamics.pencil
        self.basis = Basis(dynamics.layout, dynamics.placed.runtime.memory)
        self.matrices = [np.zeros((0, 0)) for _ in self._pencil.operators]
        start = dynamics.solve_mass(loads)
        sizes = dynamics.layout.norms(start)
        sizes[sizes == 0] = 1
        self._start = self.extend(start / sizes, 0.0) * sizes

    def reduced_loads(self) -> Array:
        """Vᵀ · loads."""
        return self.matrices[0][:, : len(self._start)] @ self._start

    def residuals(self, states: list[Array]) -> Array:
        """The sum of the residuals of A and of each N_i, each at its own projected states."""
        E, *others = self.matrices
        kept = np.linalg.solve(E, sum(M @ x for M, x in zip(others, states, strict=True)))
        *lifted, inside = np.hsplit(self.basis.lift(np.hstack([*states, kept])), len(states) + 1)
        residuals = -(self._pencil.E @ inside)
        for operator, block in zip(self._pencil.operators[1:], lifted, strict=True):
            residuals += operator @ block
        return residuals

    def extend(self, block: Array, allowance: float) -> Array:
        """As `Basis.extend`."""
        old = self.basis.size
        coefficients = self.basis.extend(block, allowance)
        new = self.basis.vectors[:, old:]
        if new.shape[1]:
            self._border(new)
        return coefficients

    def _border(self, new: Array) -> None:
        """Add the rows and columns of the `new` vectors, in one pass over the basis."""
        size, width = self.basis.size, new.shape[1]
        sides = [
            side
            for operator in self._pencil.operators
            if not operator.is_identity
            for side in ((operator,) if operator.symmetric else (operator, operator.T))
        ]
        images = np.empty((len(new), len(sides) * width), order="F")
        for index, side in enumerate(sides):
            images[:, index * width : (index + 1) * width] = side @ new
        borders = iter(self.basis.project(images).T.reshape(-1, width, size))
        for index, operator in enumerate(self._pencil.operators):
            grown = np.pad(self.matrices[index], (0, width))
            if operator.is_identity:
                grown = np.eye(size)
            elif operator.symmetric:
                grown[-width:] = next(borders)
                grown = np.tril(grown) + np.tril(grown, -1).T
            else:
                grown[:, -width:] = next(borders).T
                grown[-width:] = next(borders)
            self.matrices[index] = grown
