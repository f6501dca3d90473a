import pytest

from feheat.geometry import cad_source, meshing
from feheat.geometry.worker import mesh_here


@pytest.fixture
def in_process(monkeypatch):
    """Spares the start of an interpreter where the process is not what is tested."""
    monkeypatch.setattr(meshing, "mesh_apart", lambda source, sizing, seconds: mesh_here(source, sizing))
    monkeypatch.setattr(cad_source, "run_apart", lambda task, source, rest, seconds: task(source, *rest))
