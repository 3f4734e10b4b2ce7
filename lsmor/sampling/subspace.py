"""Sampling in a growing subspace.

The snapshots of all paths lie close to one small subspace. So run the scheme's Galerkin projection
for a few paths, solve for a few random combinations of its full-order residuals, and add the
results to the basis until they are small beside the snapshots.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from lsmor.arrays import Array
from lsmor.engine.basis import Basis
from lsmor.engine.team import Team
from lsmor.errors import SingularMatrixError
from lsmor.journal import State
from lsmor.placement import Dynamics
from lsmor.sampling.ensemble import Ensemble, Excitation
from lsmor.sampling.probes import Probes
from lsmor.sampling.projection import Projection
from lsmor.sampling.scheme import Run, StepError, singular_step
from lsmor.sampling.small import SmallStepper, small_stepper

PILOT_PATHS = 16
_BLOCK = 8
# Tolerances are stated for steps of this share of the horizon.
_REFERENCE_STEPS = 40
# The solves only point to new directions and estimate the error.
_SOLVE_TOLERANCE = 1e-6


class NotPaying(Exception):
    """Sampling at full order is the better way. Raised on all ranks at once."""


class Sink(Protocol):
    """Takes the midpoints of a run as they go by."""

    def begin(self, start: int, stop: int, increments: Array) -> None: ...

    def add(self, steps: slice, midpoints: Array) -> None: ...


class _Discard:
    def begin(self, start: int, stop: int, increments: Array) -> None:
        pass

    def add(self, steps: slice, midpoints: Array) -> None:
        pass


SinkT = TypeVar("SinkT", bound=Sink)


def feed(run: Run, start: int, stop: int, *sinks: Sink) -> None:
    """Pass the midpoints of the paths from `start` to `stop` to the sinks."""
    increments = run.ensemble.noise.paths(start, stop)
    for sink in sinks:
        sink.begin(start, stop, increments)
    for steps, midpoints in run.midpoints(start, stop, increments):
        for sink in sinks:
            sink.add(steps, midpoints)


def block_width(size: int) -> int:
    """Narrow blocks give the smallest bases; a large basis needs wider ones to keep rounds few."""
    return max(_BLOCK, size // (8 * _BLOCK) * _BLOCK)


class Subspace:
    """The subspace of one excitation. Past `largest` vectors it raises `NotPaying`."""

    def __init__(
        self,
        dynamics: Dynamics,
        ensemble: Ensemble,
        excitation: Excitation,
        largest: int,
        key: str | None = None,
    ) -> None:
        self._dynamics, self._ensemble, self._inputs = dynamics, ensemble, excitation.inputs
        self._runtime = dynamics.placed.runtime
        self._largest, self._key = largest, key
        self._loads = excitation.load
        if excitation.inputs is not None:
            self._loads = np.asfortranarray(np.hstack([excitation.load, dynamics.placed.B]))
        self.basis = Basis(dynamics.layout, self._runtime.memory)
        self._projection = Projection(dynamics.pencil, self.basis, self._loads)
        self._round = 0
        self._pilot_error = np.inf
        self._margin = 1.0
        # For symmetric systems a coarser shift bounds the error too, and stops the basis from
        # growing with the number of steps.
        coarse = dynamics.pencil.A.symmetric and dynamics.pencil.E.symmetric
        steps = min(ensemble.steps, _REFERENCE_STEPS) if coarse else ensemble.steps
        self._shift = ensemble.horizon / steps / 2
        self._resume()

    def include(self, state: Array) -> None:
        self.basis.extend(state)

    def run(self, paths: int, team: Team) -> tuple[SmallStepper, Run]:
        """The projected run, tuned for that many paths."""
        self._projection.update()
        ensemble, loads = self._ensemble, self._projection.loads
        stepper = small_stepper(self._projection.pencil, ensemble.dt, paths * ensemble.steps)
        return stepper, stepper.run(ensemble, loads[:, :1], loads[:, 1:], self._inputs, team)

    def refine(self, tolerance: float) -> None:
        """Grow until a few paths that the basis has not seen meet `tolerance`."""
        samples = self._ensemble.samples
        paths = min(samples, round(PILOT_PATHS * self._margin**2), 16 * PILOT_PATHS)
        with self._runtime.progress.phase("subspace") as advance:
            while self._pilot_error > tolerance / self._margin and not self._is_complete:
                start = min(self._round * paths % samples, samples - paths)
                try:
                    stepper, run = self.run(paths, Team())
                    probes = self._probes(run)
                    feed(run, start, start + paths, probes)
                except StepError as error:
                    # A projection can be unstable or singular where the system is not.
                    raise NotPaying(f"In the subspace: {error}") from error
                self._pilot_error, errors, scale = self._errors(stepper, probes, Team())
                self._grow(errors, 0.1 * tolerance / self._margin * scale)
                advance(1)

    def sample(self, tolerance: float, make_sink: Callable[[SmallStepper, Run], SinkT]) -> SinkT:
        """Pass all paths to a new sink, and again to another until they meet `tolerance`."""
        world, samples = self._runtime.world, self._ensemble.samples
        while True:
            self.refine(tolerance)
            stepper, run = self.run(samples, world)
            probes, sink = self._probes(run), make_sink(stepper, run)
            with self._runtime.progress.phase("sampling", samples) as advance:
                for start, stop, low, high in run.rounds():
                    feed(run, start, stop, probes, sink)
                    world.check()
                    self._runtime.journal.poll()
                    advance(high - low)
            if self._is_complete:
                return sink
            error, errors, scale = self._errors(stepper, probes, world)
            if error <= tolerance:
                return sink
            # Some paths are harder than the pilots were.
            self._margin *= 2
            self._pilot_error = error
            self._grow(errors, 0.1 * tolerance / self._margin * scale)

    def certify(self, tolerance: float) -> None:
        """Grow until all paths meet `tolerance`."""
        self.sample(tolerance, lambda stepper, run: _Discard())

    @property
    def _is_complete(self) -> bool:
        return self.basis.size == self.basis.layout.n

    def _probes(self, run: Run) -> Probes:
        size = self.basis.size
        # The residuals of a very small basis span fewer directions than a block has.
        span = self._loads.shape[1] + (1 + self._ensemble.drivers) * size
        width = self._runtime.memory.fit(block_width(size), 8 * 8 * self.basis.layout.tallest)
        return Probes(run, min(width, span), self._round)

    def _errors(
        self, stepper: SmallStepper, probes: Probes, team: Team
    ) -> tuple[float, Array, float]:
        """The relative error, the probes' tall errors, and the norm that those are measured by."""
        ensemble, pencil, layout = self._ensemble, self._dynamics.pencil, self.basis.layout
        weights, sums = probes.totals(team)
        parts = np.hsplit(stepper.states(sums), len(pencil.operators))
        size = float(np.linalg.norm(parts[1]))
        parts[1] = ensemble.dt / 2 * parts[1]
        residuals = (weights.T @ self._loads.T).T
        lifted = np.hsplit(self.basis.lift(np.hstack(parts)), len(parts))
        for operator, block in zip(pencil.operators, lifted, strict=True):
            residuals += operator @ block
        del lifted
        try:
            errors = self._dynamics.solve(1.0, -self._shift, residuals, _SOLVE_TOLERANCE)
        except SingularMatrixError as error:
            raise singular_step() from error
        # The errors of a path's steps add up.
        scale = size * min(1, _REFERENCE_STEPS / ensemble.steps)
        total = layout.norm(errors)
        if not np.isfinite(total):
            raise singular_step()
        return (total / scale if scale else np.inf if total else 0.0), errors, scale

    def _grow(self, errors: Array, allowance: float) -> None:
        before = self.basis.size
        if before >= self._largest:
            raise NotPaying(f"A subspace of {before} vectors is not yet accurate.")
        self.basis.extend(errors, allowance)
        if self.basis.size == before and self.basis.layout.norm(errors) > 10 * allowance:
            self._widen(errors)
        self._round += 1
        if self._key is not None:
            small = {"round": self._round, "error": self._pilot_error, "margin": self._margin}
            self._runtime.journal.offer(self._key, State(self.basis.vectors, {**small}))

    def _widen(self, errors: Array) -> None:
        """The errors lie in the span, so the projection has broken down: take their residuals."""
        before, pencil = self.basis.size, self._dynamics.pencil
        self.basis.extend(pencil.E @ errors - self._shift * (pencil.A @ errors))
        if self.basis.size == before:
            raise NotPaying("The subspace stalls above the accuracy needed.")

    def _resume(self) -> None:
        state = None if self._key is None else self._runtime.journal.recall(self._key)
        if state is not None:
            self.basis.append(state.tall)
            self._round = int(state.small["round"])
            self._pilot_error = float(state.small["error"])
            self._margin = float(state.small["margin"])
