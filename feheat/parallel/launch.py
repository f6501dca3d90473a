"""Finding out that an MPI launcher started this process, and joining the other ranks. Only that imports MPI."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from feheat.errors import InputError

if TYPE_CHECKING:
    from feheat.parallel.team import Team

_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "PMIX_RANK"),
)


def _size_and_rank() -> tuple[int, int]:
    for names in _LAUNCHERS:
        size, rank = (os.environ.get(name, "") for name in names)
        if size.isdecimal() and rank.isdecimal():
            return int(size), int(rank)
    return 1, 0


def launched_ranks() -> int:
    """How many processes the launcher started: 1 if there is none."""
    return _size_and_rank()[0]


@contextmanager
def leadership() -> Iterator["Team | None"]:
    """Rank 0 gets the team for the block. The others serve it until it leaves the block, and then get None.

    Only rank 0 ever raises. A launcher ends all ranks as soon as one fails, which could cut its message short.
    """
    try:
        team = _joined()
    except InputError:
        if _size_and_rank()[1] == 0:
            raise
        team = None
    if team is not None and team.rank == 0:
        try:
            yield team
        finally:
            team.dismiss()
        return
    if team is not None:
        team.serve()
    yield None


def _joined() -> "Team":
    for threads in ("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # the ranks fill the cores already
        os.environ.setdefault(threads, "1")
    try:
        import petsc4py  # noqa: F401
        from mpi4py import MPI

        import feheat.linalg.petsc  # noqa: F401
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"A run across MPI ranks needs PETSc, which did not load ({str(error).splitlines()[0]}). "
            'Install it with: pip install ".[petsc]" (see docs/parallel.md), or run without mpirun.'
        ) from None
    from feheat.parallel.team import Team

    world = MPI.COMM_WORLD
    if world.size < launched_ranks():
        raise InputError(
            f"{launched_ranks()} ranks were started, but MPI sees {world.size}. "
            "Use the mpirun of the MPI library for which mpi4py and PETSc were built."
        )
    if any(arguments != sys.argv[1:] for arguments in world.allgather(sys.argv[1:])):
        raise InputError(
            "The ranks were given different commands, but together they solve one model. "
            "For a separate run on each rank, add --no-petsc."
        )
    return Team(world)
