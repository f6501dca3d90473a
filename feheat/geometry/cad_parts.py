"""Parts that are CAD files: reading each file once, and putting copies of its solids in place."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import gmsh
import numpy as np
from scipy.spatial.transform import Rotation

from feheat.errors import InputError
from feheat.geometry.cad import load
from feheat.geometry.drawing import Block, Drawing, Imported, Motion, Piece, Placement
from feheat.geometry.solid import Entity, bounding_box


class PartFile(NamedTuple):
    """The solids of a file. A face is given by its position in the boundary of its solid."""

    brep: bytes
    unit: float
    block: Block
    regions: list[list[str]]
    """The names of each solid."""
    faces: list[dict[int, list[str]]]


class PlacedParts(NamedTuple):
    pieces: list[Piece]
    """Those of the drawing, with one for each solid of a file."""
    bodies: dict[int, Entity]
    """The bodies that have been built, by the position of their piece."""
    faces: dict[str, list[int]]


def read_files(drawing: Drawing) -> tuple[Drawing, dict[tuple[Path, float | None], PartFile]]:
    """Returns the drawing with the bounds of its files filled in. Gmsh's model is left empty."""
    figures = (piece.figure for piece in drawing.pieces)
    files = {key: _read(*key) for key in dict.fromkeys(f[:2] for f in figures if isinstance(f, Imported))}
    pieces = (
        piece._replace(figure=piece.figure._replace(block=files[piece.figure[:2]].block))
        if isinstance(piece.figure, Imported)
        else piece
        for piece in drawing.pieces
    )
    return replace(drawing, pieces=tuple(pieces)), files


def _read(path: Path, given_unit: float | None) -> PartFile:
    try:
        dim, unit, groups = load(path, given_unit)
        if dim != 3:
            raise InputError("it has no solids. A part needs them; a plane model can only be the geometry's own file.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    bodies = gmsh.model.getEntities(3)
    names: dict[Entity, list[str]] = {}
    for (group_dim, name), tags in groups.items():
        for tag in tags:
            names.setdefault((group_dim, tag), []).append(name)
    faces = [{i: names[face] for i, face in enumerate(_faces(body)) if face in names} for body in bodies]
    block = Block(*unit * bounding_box(bodies))
    with tempfile.TemporaryDirectory() as folder:
        gmsh.write(str(Path(folder, "part.brep")))
        brep = Path(folder, "part.brep").read_bytes()
    gmsh.clear()
    return PartFile(brep, unit, block, [names[body] for body in bodies], faces)


def _faces(body: Entity) -> Sequence[Entity]:
    return gmsh.model.getBoundary([body], combined=False, oriented=False)  # type: ignore[no-any-return]


def place_files(drawing: Drawing, files: dict[tuple[Path, float | None], PartFile], frame: Placement) -> PlacedParts:
    """The names within a file stay. Where several parts are files, each also gets them as PART/NAME."""
    originals = {key: _imported(file, frame) for key, file in files.items()}
    is_shared = len({piece.names[0] for piece in drawing.pieces if isinstance(piece.figure, Imported)}) > 1
    placed = PlacedParts([], {}, {})
    face_names = {}

    def qualified(piece: Piece, names: list[str]) -> list[str]:
        plain = [name for name in names if not name.isdigit()]
        return plain + [f"{piece.names[0]}/{name}" for name in names if is_shared or name.isdigit()]

    for piece in drawing.pieces:
        if not isinstance(figure := piece.figure, Imported):
            placed.pieces.append(piece)
            continue
        file, bodies = files[figure[:2]], gmsh.model.occ.copy(originals[figure[:2]])
        move(bodies, figure.motion, frame)
        for body, regions, faces in zip(bodies, file.regions, file.faces, strict=True):
            regions = [name for name in regions if len(bodies) > 1 or not name.isdigit()]
            names = piece.names if piece.void else tuple(dict.fromkeys([*piece.names, *qualified(piece, regions)]))
            placed.bodies[len(placed.pieces)] = body
            placed.pieces.append(piece._replace(names=names))
            face_names[body] = {} if piece.void else {i: qualified(piece, some) for i, some in faces.items()}
    gmsh.model.occ.remove([body for bodies in originals.values() for body in bodies], recursive=True)
    gmsh.model.occ.synchronize()
    for body, faces in face_names.items():
        for position, (_, tag) in enumerate(_faces(body)):
            for name in faces.get(position, ()):
                placed.faces.setdefault(name, []).append(tag)
    return placed


def _imported(file: PartFile, frame: Placement) -> list[Entity]:
    gmsh.option.setNumber("Geometry.OCCScaling", file.unit / frame.unit)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "part.brep").write_bytes(file.brep)
        made = gmsh.model.occ.importShapes(str(Path(folder, "part.brep")))
    gmsh.option.setNumber("Geometry.OCCScaling", 1)
    return [entity for entity in made if entity[0] == 3]


def move(bodies: list[Entity], motion: Motion, frame: Placement) -> None:
    """Applies a motion to bodies that have the frame's scale but not yet its origin."""
    # A general transformation would turn planes and cylinders into splines.
    turn = Rotation.from_matrix(motion.rotation).as_rotvec()
    if turn.any():
        gmsh.model.occ.rotate(bodies, 0, 0, 0, *turn, np.linalg.norm(turn))
    gmsh.model.occ.translate(bodies, *frame.point(motion.shift))
