"""Gmsh's part in rebuilding a mesh: new simplices within sheets of old lines or triangles."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import depth_first_order
from scipy.spatial import cKDTree

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.geometry.session import gmsh_session, load_gmsh, user_has_session

_SIMPLEX = {1: 1, 2: 2, 3: 4}
"""Gmsh's element types, by dimension."""


class Shell(NamedTuple):
    points: FloatArray
    sheets: list[IntArray]
    """Each is smooth, connected and open: the corners of its lines or triangles."""
    parts: list[list[int]]
    """The sheets round each part."""
    sites: FloatArray
    sizes: FloatArray
    """The edge length wanted near each site."""


class Filling(NamedTuple):
    points: FloatArray
    sheets: list[IntArray]
    parts: list[IntArray]


def refill(shell: Shell, seconds: float) -> Filling | None:
    """None where Gmsh fails. In 3D it may also crash or hang, so there it gets a process of its own."""
    if shell.points.shape[1] == 2 and not user_has_session():
        return _refill_here(shell)
    search_path = os.pathsep.join([*map(str, sys.path), str(Path(__file__).parents[2])])
    with tempfile.TemporaryDirectory(prefix="feheat-") as folder:
        job = Path(folder, "job")
        job.write_bytes(pickle.dumps(shell))
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", str(job)]
        try:
            environment = {**os.environ, "PYTHONPATH": search_path}
            subprocess.run(command, capture_output=True, env=environment, timeout=seconds, check=True)
        except subprocess.SubprocessError:
            return None
        filling = pickle.loads(job.read_bytes())
    return filling if isinstance(filling, Filling) else None


def serve() -> None:
    job = Path(sys.argv[1])
    job.write_bytes(pickle.dumps(_refill_here(pickle.loads(job.read_bytes()))))


def _refill_here(shell: Shell) -> Filling | None:
    load_gmsh()
    import gmsh

    dim, tree = shell.points.shape[1], cKDTree(shell.sites)
    # Gmsh's tolerances suit a model of size 1.
    low, scale = shell.points.min(axis=0), float(np.ptp(shell.points, axis=0).max())
    points = np.pad((shell.points - low) / scale, ((0, 0), (0, 3 - dim)))

    def size(_dim: int, _tag: int, x: float, y: float, z: float, _default: float) -> float:
        return float(shell.sizes[tree.query(low + scale * np.array([x, y, z][:dim]))[1]] / scale)

    try:
        with gmsh_session():
            (_outline if dim == 2 else _surround)(gmsh.model, points, shell)
            gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
            gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
            gmsh.model.mesh.setSizeCallback(size)
            gmsh.model.mesh.generate(dim)
            tags, coordinates, _ = gmsh.model.mesh.getNodes()
            number = np.zeros(int(tags.max()) + 1, dtype=np.int32)
            number[tags] = np.arange(len(tags))
            sheets, parts = (
                [number[gmsh.model.mesh.getElementsByType(_SIMPLEX[d], tag + 1)[1]].reshape(-1, d + 1) for tag in own]
                for d, own in ((dim - 1, range(len(shell.sheets))), (dim, range(len(shell.parts))))
            )
    except InputError:
        return None
    is_whole = all(len(own) for own in sheets + parts)
    return Filling(low + scale * coordinates.reshape(-1, 3)[:, :dim], sheets, parts) if is_whole else None


def _outline(model: Any, points: FloatArray, shell: Shell) -> None:
    for node in np.unique(np.concatenate(shell.sheets)).tolist():
        model.geo.addPoint(*points[node], tag=node + 1)
    for tag, lines in enumerate(shell.sheets, 1):
        links = coo_array((np.ones(len(lines)), tuple(lines.T)), shape=(len(points),) * 2)
        end = np.flatnonzero(np.bincount(lines.ravel()) == 1)[0]
        model.geo.addPolyline((depth_first_order(links, end, directed=False)[0] + 1).tolist(), tag)
    for tag, sheets in enumerate(shell.parts, 1):
        model.geo.addPlaneSurface(model.geo.addCurveLoops([sheet + 1 for sheet in sheets]), tag)
    model.geo.synchronize()


def _surround(model: Any, points: FloatArray, shell: Shell) -> None:
    for tag in range(1, len(shell.sheets) + 1):
        model.addDiscreteEntity(2, tag)
    used = np.unique(np.concatenate(shell.sheets))
    model.mesh.addNodes(2, 1, used + 1, points[used].ravel())
    for tag, triangles in enumerate(shell.sheets, 1):
        model.mesh.addElementsByType(tag, _SIMPLEX[2], [], triangles.ravel() + 1)
    model.mesh.reclassifyNodes()
    model.mesh.createTopology(makeSimplyConnected=False)
    model.mesh.createGeometry()
    for tag, sheets in enumerate(shell.parts, 1):
        model.geo.addVolume([model.geo.addSurfaceLoop([sheet + 1 for sheet in sheets])], tag)
    model.geo.synchronize()
