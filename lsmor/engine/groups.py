"""Groups of ranks that each work on problems of their own."""

from collections.abc import Iterator
from contextlib import contextmanager

from lsmor.engine.launch import default_comm, running_mpi
from lsmor.engine.runtime import Ranks


@contextmanager
def in_groups(ranks: Ranks, groups: int) -> Iterator[None]:
    """Within the block, `comm=None` means this rank's group. Collective.

    So a user's function that calls lsmor waits for its own group only. Groups are runs of
    neighbouring ranks, which keeps them on one machine where that is possible.
    """
    world, comm = ranks.world, ranks.comm
    if world.size > 1:
        world.check()
        comm = world.comm.Split(world.rank * groups // world.size, world.rank)
        ranks.cleanup.callback(comm.Free)
    elif MPI := running_mpi():
        # The caller may have given a communicator of one rank among several.
        comm = MPI.COMM_SELF
    token = default_comm.set(comm)
    try:
        yield
    finally:
        default_comm.reset(token)
