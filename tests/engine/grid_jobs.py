"""Run under mpirun: every job on every rank grid must give what one rank alone gives."""

import sys

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from support import random_system

import lsmor
from lsmor.sampling import residuals

WORLD = MPI.COMM_WORLD
SMALL = {"samples": 5, "steps": 6}
ROD = lsmor.models.heat(301, discretization="fd", dimension=1, diffusivity=0.5)
# Odd row counts; with 3 rows or 1 path, some ranks get none.
JOBS = [
    (lsmor.models.heat(17**2, discretization="fd"), {"sampler": "subspace", **SMALL}),
    (lsmor.models.heat(5**2), {"sampler": "subspace", "method": "state", **SMALL}),
    (lsmor.models.wave(46, discretization="fd"), {"sampler": "subspace", "split": True, **SMALL}),
    (random_system(11, sparse=True), {"sampler": "direct", "quadrature": "endpoint", **SMALL}),
    (random_system(3, sparse=True, noise=9), {"sampler": "direct", "samples": 1, "steps": 3}),
    (random_system(3, sparse=True), {"sampler": "subspace", "method": "pod", **SMALL}),
    (random_system(7, hurst=0.5).replace(C=None), SMALL),
    # So stiff that the groups factor different matrices.
    (ROD.replace(X0=None), {"sampler": "subspace", **SMALL}),
]


def results(system, options, path=None, **where):
    rom = lsmor.reduce(system, order=3, **options, **where)
    if path is not None:
        rom.save(path)
        held = rom.V
        rom = lsmor.load(path, comm=where["comm"], grid=rom.record["grid"])
        assert np.array_equal(rom.gathered().V[rom.rows], rom.V)
        assert len(held) == system.n or rom.record["grid"][1] > 1
    sampler = options.get("sampler", "auto")
    summary = lsmor.statistics(system, np.cos, sampler=sampler, **SMALL, **where)
    return [
        rom.singular_values[:3],
        abs(rom.gathered().V),
        lsmor.simulate(rom, np.cos, **where).outputs,
        lsmor.simulate(system, np.cos, sampler=sampler, **SMALL, **where).outputs,
        lsmor.validate(system, rom, sampler=sampler, **where).errors + 1e-3,
        summary.variance,
        summary.quantiles,
    ]


def compare(found, expected, label):
    for index, (one, other) in enumerate(zip(found, expected, strict=True)):
        assert abs(one - other).max() <= 1e-4 * abs(other).max(), (label, index)


def distributed(matrix):
    """A Mat with an uneven split of its own: rank 0 has no rows."""
    rows = sp.csr_array(matrix)
    bounds = np.r_[0, np.linspace(0, rows.shape[0], WORLD.size).astype(int)]
    mine = rows[bounds[WORLD.rank] : bounds[WORLD.rank + 1]]
    csr = (mine.indptr.astype(PETSc.IntType), mine.indices.astype(PETSc.IntType), mine.data)
    sizes = ((mine.shape[0], rows.shape[0]), (PETSc.DECIDE, rows.shape[1]))
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=WORLD)


def main(folder):
    grids = [(g, WORLD.size // g) for g in range(1, WORLD.size + 1) if WORLD.size % g == 0]
    for number, (system, options) in enumerate(JOBS):
        if system.n == ROD.n:
            # Loose Krylov solves would steer to another basis, as good but not the same.
            residuals._SOLVE_TOLERANCE = 1e-13
        alone = results(system, options, comm=MPI.COMM_SELF) if WORLD.rank == 0 else None
        alone = WORLD.bcast(alone)
        for grid in grids if WORLD.size < 4 else [(2, 2)]:
            found = results(system, options, f"{folder}/rom.h5", comm=WORLD, grid=grid)
            compare(found, alone, (number, grid))
        if WORLD.size == 2:
            compare(results(system, options, engine="scipy"), alone, (number, "scipy"))
        if WORLD.size == 3 and number in (0, 3):
            half = WORLD.Split(WORLD.rank % 2)
            compare(results(system, options, comm=half, grid=(1, half.size)), alone, "half")
            mats = {name: distributed(getattr(system, name)) for name in ("A", "B", "C", "X0")}
            given = system.replace(N=[distributed(N) for N in system.N], **mats)
            compare(results(given, options), alone, (number, "Mat"))
            rows = lsmor.reduce(given, order=1, **options).rows
            assert (rows.start, rows.stop) == given.A.getOwnershipRange()
    if WORLD.rank == 0:
        print("all agree")


main(sys.argv[1])
