"""Starting ranks on this machine. As a script, it is what they run: it solves a pickled table of cases."""

import importlib.util
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

_IS_THERE = shutil.which("mpirun") and all(map(importlib.util.find_spec, ("petsc4py", "mpi4py")))
needs_petsc = pytest.mark.skipif(
    not _IS_THERE and os.environ.get("FEHEAT_REQUIRE_PETSC") != "1", reason="PETSc is not installed"
)
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.0/8",
}


def mpirun(ranks, *arguments, folder=None, **environment):
    """Python with these arguments. Where the ranks hang, mpirun ends them."""
    return subprocess.run(
        ["mpirun", "-n", str(ranks), sys.executable, *map(str, arguments)],
        env={**os.environ, **_OPEN_MPI, "MPIEXEC_TIMEOUT": "600", **environment},
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )


def solved_on(ranks, cases, folder):
    """For each case, its result or its error."""
    path = folder / "cases.pickle"
    path.write_bytes(pickle.dumps(cases))
    run = mpirun(ranks, __file__, path)
    assert run.returncode == 0, run.stderr
    return pickle.loads(path.read_bytes())


def _solve_all(path):
    from feheat.parallel.launch import leadership

    with leadership() as team:
        if team is None:
            return
        from feheat.api.solving import solve_in
        from feheat.errors import FeheatError
        from feheat.solvers.context import RunContext

        outcomes = {}
        for name, case in pickle.loads(path.read_bytes()).items():
            try:
                outcomes[name] = solve_in(RunContext(communicator=team), case)
            except FeheatError as error:
                outcomes[name] = error
        path.write_bytes(pickle.dumps(outcomes))


if __name__ == "__main__":
    _solve_all(Path(sys.argv[1]))
