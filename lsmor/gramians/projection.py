"""The exact Gramian of a large system, by Galerkin projection on a subspace that grows.

The projected system leaves the residuals (A V − E V A_r) x in the drift and (N_i V − E V N_i,r) x
in the noise. Random combinations of them, weighted by the projected Gramian and solved with
σ E − A, estimate the state's error at rates near σ. They are also the next basis vectors.
"""

import math
from dataclasses import dataclass

import numpy as np

from lsmor.arrays import Array
from lsmor.engine.basis import Basis, combine
from lsmor.engine.operator import Operator
from lsmor.errors import SingularMatrixError
from lsmor.gramians.flow import ROUNDING, Overflow, lasting_frequency
from lsmor.gramians.lyapunov import MARGINAL, NotConverged
from lsmor.gramians.small import SmallSystem, fits_dense
from lsmor.noise import Stream, generator
from lsmor.placement import Dynamics
from lsmor.progress import logger

# With noise the Gramian is solved for, and its factor has half the digits.
_NOISY_FLOOR = 2e-7
_QUIET_FLOOR = 1e-11
_PROBES = 4
_LARGEST_BASIS = 2000
_MOST_ROUNDS = 400
# Rounds whose projection is unstable.
_MOST_FAILURES = 50
_ROUND_BUDGET = 6e11
# The ratio of neighbouring shifts. Factorizations with few entries a row allow more of them.
_LADDER, _FINE_LADDER = 64.0, 12.0
_BANDED = 10
_SOLVE_TOLERANCE = 1e-6


class Unstable(Exception):
    """The subspace converged on a second moment that does not decay."""


@dataclass(frozen=True)
class Solution:
    """The Gramian's factor is basis · `factor`, with the estimated relative error `residual`."""

    system: SmallSystem
    factor: Array
    residual: float


class Projection:
    """The system of `dynamics` on a basis that starts from E⁻¹ loads. Collective."""

    def __init__(
        self, dynamics: Dynamics, loads: Array, horizon: float, largest: int | None = None
    ) -> None:
        self._dynamics = dynamics
        self._pencil = dynamics.pencil
        self._layout = dynamics.layout
        self._horizon = horizon
        self._largest = largest or _LARGEST_BASIS
        banded = dynamics.placed.factor_entries <= _BANDED * self._layout.n
        self._ladder = _FINE_LADDER if banded else _LADDER
        self._random = generator(0, Stream.PROBES)
        self.basis = Basis(self._layout, dynamics.placed.runtime.memory)
        self._projected = [np.zeros((0, 0)) for _ in self._pencil.operators]
        start = dynamics.solve_mass(loads)
        sizes = self._layout.norms(start)
        sizes[sizes == 0] = 1
        self._start = self._extend(start / sizes, 0.0) * sizes
        rough = self._layout.random(1)
        image = dynamics.solve_mass(self._pencil.A @ rough)
        self._fastest = self._layout.norm(image) / self._layout.norm(rough)
        self._shifts: list[float] = []

    def reduced_loads(self) -> Array:
        """Vᵀ · loads."""
        return self._projected[0][:, : len(self._start)] @ self._start

    def solve(self, tolerance: float, *, self_adjoint: bool = False) -> Solution:
        """Grow the basis until the residual is within `tolerance`.

        Raises `Unstable` on an infinite horizon, `Overflow` on a finite one, or `NotConverged`.
        A `self_adjoint` system grows at least as fast as any projection of it.
        """
        try:
            floor = _NOISY_FLOOR if self._pencil.N else _QUIET_FLOOR
            return self._grow(max(tolerance, floor), self_adjoint)
        finally:
            self._release()

    def _grow(self, tolerance: float, self_adjoint: bool) -> Solution:
        residual, failures = 1.0, 0
        for _ in range(_MOST_ROUNDS):
            size, accuracy = self.basis.size, max(ROUNDING, (0.003 * min(residual, 0.1)) ** 2)
            system, factor, failure = self._solve_projected(accuracy)
            corrections = self._corrections(system, factor, self.reduced_loads() * (not failure))
            length = self._layout.norm(corrections)
            residual = length * self._resonance(system)
            logger.debug("exact Gramian: %d vectors, residual %.1e", size, residual)
            complete = size == self._layout.n
            target = tolerance if failure is None else _NOISY_FLOOR
            if failure is not None and (self_adjoint or complete or residual <= target):
                raise failure
            if complete or residual <= target:
                if accuracy > ROUNDING and system.operator.G:
                    factor = system.factor(self.reduced_loads(), self._horizon)
                return Solution(system, factor, residual)
            failures += failure is not None
            if failures > _MOST_FAILURES or self._is_hopeless(system):
                break
            share = 0.003 if self._rounds_are_dear else 0.03
            self._extend(corrections, max(share, 0.3 * target / residual) * length)
            if self.basis.size == size:
                break
        raise NotConverged(
            f"The matrix equation did not converge: its residual is {residual:.1e} with "
            f"{self.basis.size} basis vectors, above {target:.1e}. Ask for a lower order or a "
            "looser tolerance, or sample on a finite horizon with gramians='empirical'."
        )

    def _solve_projected(self, accuracy: float) -> tuple[SmallSystem, Array, Exception | None]:
        """The projected system and its Gramian's factor, or else what grows, and the failure."""
        E, A, *N = self._projected
        try:
            system = SmallSystem(None if self._pencil.E.is_identity else E, A, N)
        except np.linalg.LinAlgError as error:
            raise NotConverged(
                "The projected mass matrix is singular. Order and sign the equations so that E is "
                "positive definite."
            ) from error
        failure: Exception = Unstable()
        if math.isfinite(self._horizon) or self._decays(system):
            try:
                loads = self.reduced_loads()
                return system, system.factor(loads, self._horizon, accuracy, _ROUND_BUDGET), None
            except Overflow as error:
                failure = error
        # The growth may be the projection's own, and then it has a residual.
        return system, system.states @ system.operator.growing_directions(), failure

    @property
    def _rounds_are_dear(self) -> bool:
        """Whether the projected equation costs the most. Wide blocks then pay for their waste."""
        return self.basis.size**2 > self._layout.n

    def _decays(self, system: SmallSystem) -> bool:
        """Whether the projection is stable by more than the rounding of the full matrices."""
        operator = system.operator
        return operator.eigenvalues.real.max() < -MARGINAL * self._fastest and operator.stable

    def _corrections(self, system: SmallSystem, factor: Array, loads: Array) -> Array:
        """A tall matrix whose norm estimates the relative error of the factor for `loads`."""
        largest = np.abs(factor).max()
        size = largest * np.linalg.norm(factor / largest)
        factor, loads = factor / size, loads / size
        probes = max(_PROBES, self.basis.size // (8 if self._rounds_are_dear else 24))
        shifts = self._choose_shifts(system)
        top = max(self._fastest, shifts[0])
        drift = [self._slow_states(factor, loads, shift, probes) for shift in shifts]
        drift.append(self._mixed(factor, probes))
        # White noise weighs √σ against the drift.
        weights = np.sqrt(np.repeat([*shifts, top], probes))
        noise = [weights * self._mixed(factor, len(weights)) for _ in self._pencil.N]
        residuals = self._residuals([np.hstack(drift), *noise]) / math.sqrt(probes)
        *blocks, fast = np.hsplit(residuals, len(shifts) + 1)
        # A solve can favour a slow direction over a fast one by top / shift.
        solved = [
            self._shifted_solve(index, self._leading(block, 0.1 * shifts[index] / top))
            for index, block in enumerate(blocks)
        ]
        return np.asfortranarray(np.hstack([*solved, self._dynamics.solve_mass(fast) / top]))

    def _mixed(self, factor: Array, probes: int) -> Array:
        """Random columns with the covariance factor · factorᵀ."""
        return factor @ self._random.standard_normal((factor.shape[1], probes))

    def _slow_states(self, factor: Array, loads: Array, shift: float, probes: int) -> Array:
        """Random states, averaged over the time 1 / shift: faster residuals cancel on that scale.

        The average looks ahead, so it also sees the start and the kicks of the noise coming.
        """
        E, A, *N = self._projected
        kicks = self._mixed(loads, probes) + sum(M @ self._mixed(factor, probes) for M in N)
        sources = shift * E @ self._mixed(factor, probes) + math.sqrt(shift / 2) * kicks
        try:
            return np.linalg.solve(shift * E - A, sources)
        except np.linalg.LinAlgError:
            return self._mixed(factor, probes)

    def _residuals(self, states: list[Array]) -> Array:
        """The sum of the residuals of A and of each N_i, each at its own projected states."""
        E, *others = self._projected
        kept = np.linalg.solve(E, sum(M @ x for M, x in zip(others, states, strict=True)))
        *lifted, inside = np.hsplit(self.basis.lift(np.hstack([*states, kept])), len(states) + 1)
        residuals = -(self._pencil.E @ inside)
        for operator, block in zip(self._pencil.operators[1:], lifted, strict=True):
            residuals += operator @ block
        return residuals

    def _leading(self, block: Array, share: float) -> Array:
        """`block` without directions below `share` of the largest, as each would cost a solve."""
        if share < 1e-7:  # Past what a Gram matrix resolves.
            return block
        energies, mixing = np.linalg.eigh(self._layout.inner(block, block))
        return combine(block, mixing[:, energies >= share**2 * energies[-1]])

    def _shifted_solve(self, index: int, block: Array) -> Array:
        try:
            return self._dynamics.solve(self._shifts[index], -1.0, block, _SOLVE_TOLERANCE)
        except SingularMatrixError:  # The shift is an eigenvalue.
            self._shifts[index] *= 1.1
            return self._dynamics.solve(self._shifts[index], -1.0, block, _SOLVE_TOLERANCE)

    def _choose_shifts(self, system: SmallSystem) -> list[float]:
        """A ladder from where E alone is a good solver down to near the slowest rate."""
        slowest = float(np.abs(system.operator.eigenvalues).min())
        slowest = max(slowest, 1 / self._horizon, 1e-12 * self._fastest)
        if not self._shifts:
            # The same for all loads, so that they meet the same factorizations.
            self._shifts = [max(self._fastest / self._ladder, 8 / self._horizon) or 1.0]
        while self._shifts[-1] > 2 * self._ladder * slowest > 0:
            self._shifts.append(self._shifts[-1] / self._ladder)
        return self._shifts

    def _resonance(self, system: SmallSystem) -> float:
        """How much more a weakly damped mode answers to a residual than a real shift shows."""
        rates = system.operator.eigenvalues
        decay = np.maximum(np.abs(rates.real), max(1 / self._horizon, 1e-12 * self._fastest))
        return max(1.0, float((np.abs(rates.imag) / np.maximum(decay, 1e-300)).max()))

    def _is_hopeless(self, system: SmallSystem) -> bool:
        """Whether the basis is too large, or dense matrices would now be quicker."""
        size, n = self.basis.size, self._layout.n
        if size >= self._largest or not fits_dense(self._dynamics.placed):
            return size >= self._largest
        rings = lasting_frequency(system.operator.eigenvalues, self._horizon) > 0
        return size >= (max(80, n / 12) if rings else 0.7 * n)

    def _extend(self, block: Array, allowance: float) -> Array:
        old = self.basis.size
        coefficients = self.basis.extend(block, allowance)
        new = self.basis.vectors[:, old:]
        if new.shape[1]:
            self._projected = [
                self._bordered(operator, matrix, new)
                for operator, matrix in zip(self._pencil.operators, self._projected, strict=True)
            ]
        return coefficients

    def _bordered(self, operator: Operator, matrix: Array, new: Array) -> Array:
        """Vᵀ · operator · V from its part `matrix` without the `new` vectors."""
        old, size = len(matrix), self.basis.size
        if operator.is_identity:
            return np.eye(size)
        grown = np.pad(matrix, (0, size - old))
        grown[:, old:] = self.basis.project(operator @ new)
        if operator.symmetric:
            return np.triu(grown) + np.triu(grown, 1).T
        grown[old:] = self.basis.project(operator.T @ new).T
        return grown

    def _release(self) -> None:
        """Free the factorizations, unless they are small and the dual system shares them."""
        placed = self._dynamics.placed
        held = (len(self._shifts) + 1) * placed.factor_bytes(placed.runtime.ranks.group.size)
        if placed.dual is placed.primal and held < 0.05 * placed.runtime.memory.bytes:
            return
        for shift in self._shifts:
            self._dynamics.release(shift, -1.0)
        self._dynamics.release(1.0, 0.0)
