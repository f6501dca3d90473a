"""Loading STEP, IGES, BREP and .geo files into Gmsh, with their units and names."""

import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import gmsh
import numpy as np

from feheat.errors import InputError, warn
from feheat.geometry.cad_faces import faces_of, names_of_bodies
from feheat.geometry.cad_names import Groups, named_groups
from feheat.geometry.drawing import KERNEL_SUFFIXES, UNIT_EXTENT, Placement
from feheat.geometry.joining import rebuilt, recorded
from feheat.geometry.solid import Script, Solid, boundary, bounding_box, opening
from feheat.mesh.mending import place

_WITH_UNITS = (".step", ".stp", ".iges", ".igs")
_MILLIMETRE = 1e-3
_COMFORTABLE_EXTENTS = (1, 1e4)
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)  # strings match too, to protect them
_STRUCTURE = re.compile(r"\b(Transfinite\s+(Curve|Line|Surface|Volume)|Layers\s*\{|Recombine\b)[^;]*;")
_OTHER_FILE = re.compile(r"\b(Include|Merge|ShapeFromFile|CurrentDir\w*)\b")
_UNSET_SIZE = 1e21


class CadModel(NamedTuple):
    """What has been read from a file."""

    dim: int
    unit: float
    """Of Gmsh's coordinates, in metres."""
    groups: Groups


def read_cad(path: Path, unit: float | None, *, resized: bool) -> Solid:
    """`resized` says that the case's cell sizes replace those of a .geo file."""
    if path.suffix.lower() == ".geo":
        return _read_script(path, unit or 1.0, resized)
    if path.suffix.lower() not in KERNEL_SUFFIXES:
        raise InputError(
            "geometry.file takes STEP (.step, .stp), IGES (.iges, .igs), BREP, STL and .geo files. "
            "Give a mesh as file in [mesh]."
        )
    dim, unit, groups = load(path, unit)
    extent = np.ptp(bounding_box(gmsh.model.getEntities(dim)), axis=0).max()
    if not _COMFORTABLE_EXTENTS[0] <= extent <= _COMFORTABLE_EXTENTS[1]:
        scale = 10.0 ** np.round(np.log10(UNIT_EXTENT / extent))
        gmsh.clear()
        import_scaled(path, scale)
        unit /= scale
    if dim == 2:
        _lay_flat()
    return _joined(dim, unit, groups)


def load(path: Path, unit: float | None) -> CadModel:
    """Reads a STEP, IGES or BREP file into an empty model."""
    has_unit = path.suffix.lower() in _WITH_UNITS
    # OpenCASCADE converts to millimetres unasked. Asking for it fails on IGES in a process that has read no STEP.
    file_unit = _MILLIMETRE if has_unit else unit or 1.0
    dim = import_scaled(path, 1.0)
    extents = np.ptp(bounding_box(gmsh.model.getEntities(dim)), axis=0)
    if unit and has_unit:
        size = " x ".join(f"{length * file_unit:.4g}" for length in extents)
        warn(f"{path.name} states its own unit, so the case's is not used. The model measures {size} m.")
    return CadModel(dim, file_unit, named_groups(path, dim))


def import_scaled(path: Path, scale: float) -> int:
    """Returns the dimension of the bodies. Scaling on import keeps cylinders and planes as they are, and their tags."""
    gmsh.option.setNumber("Geometry.OCCScaling", scale)
    try:
        gmsh.model.occ.importShapes(str(path))
    except Exception as error:
        raise InputError(f"the file cannot be read ({error}). Check that it is whole, or export it again.") from error
    finally:
        gmsh.option.setNumber("Geometry.OCCScaling", 1)
    gmsh.model.occ.synchronize()
    if not gmsh.model.getEntities(3) and gmsh.model.getEntities(2) and _flat_axis() is None:
        # IGES files mostly hold a solid as loose faces.
        extent = np.ptp(bounding_box(gmsh.model.getEntities(2)), axis=0).max()
        gmsh.model.occ.healShapes(tolerance=1e-6 * extent, fixSmallEdges=False, fixSmallFaces=False)
        gmsh.model.occ.synchronize()
        _require_closed(extent, _MILLIMETRE if path.suffix.lower() in _WITH_UNITS else None)
    return _dimension()


def _require_closed(extent: float, unit: float | None) -> None:
    shells = [boundary([body]) for body in gmsh.model.getEntities(3)] or [gmsh.model.getEntities(2)]
    for faces in shells:
        if (point := opening(faces, extent)) is not None:
            where = f"{place(point * unit)} m" if unit else f"{place(point)} in the file's unit"
            raise InputError(
                f"its faces do not close round a solid: there is a hole near {where}. Export it as a solid, "
                "preferably in STEP."
            )


def _dimension() -> int:
    if gmsh.model.getEntities(3):
        return 3
    if not gmsh.model.getEntities(2):
        raise InputError("it has no solids and no faces. Check that it is whole, and export the model as a solid.")
    if _flat_axis() is None:
        raise InputError(
            "it has no solids, and its faces do not lie in a coordinate plane. Export solids, in STEP if several "
            "touch, or draw the section in the xy plane."
        )
    return 2


def _flat_axis() -> int | None:
    extents = np.ptp(bounding_box(gmsh.model.getEntities(2)), axis=0)
    axis = 2 - int(extents[::-1].argmin())
    return axis if extents[axis] <= 3e-7 + 1e-7 * extents.max() else None


def _lay_flat() -> None:
    """The two coordinates that vary become x and y, in their order."""
    if (axis := _flat_axis()) != 2:
        direction, angle = ((1, 0, 0), -np.pi / 2) if axis == 1 else ((1, 1, 1), -2 * np.pi / 3)
        gmsh.model.occ.rotate(gmsh.model.getEntities(2), 0, 0, 0, *direction, angle)
        gmsh.model.occ.synchronize()


def _joined(dim: int, unit: float, groups: Groups, script: Script | None = None) -> Solid:
    """Makes bodies that touch share their faces. Where they overlap, the later one gets the space."""
    regions, faces = ({name: tags for (k, name), tags in groups.items() if k == wanted} for wanted in (dim, dim - 1))
    bodies = sorted({tag for tags in regions.values() for tag in tags})
    level = float(bounding_box([(dim, body) for body in bodies])[:, 2].mean()) if dim == 2 else 0.0
    solid = Solid(dim, Placement(np.zeros(dim), unit, 20, level), bodies, regions, faces, script=script)
    solid.is_detailed = dim == 3 and script is None
    if len(bodies) > 1 and is_in_kernel(solid):
        solid = _fragmented(solid)
    if len(solid.bodies) == 1 and (script is None or next(iter(solid.regions)).isdigit()):
        solid.regions.setdefault("body", solid.bodies)
    if script is None or not solid.faces:
        solid.faces = {str(face): [face] for face in sorted(solid.exterior)} | solid.faces
    return solid


def is_in_kernel(solid: Solid) -> bool:
    """Whether OpenCASCADE holds the bodies, which a .geo file may build with Gmsh's own kernel instead."""
    return set(gmsh.model.occ.getEntities(solid.dim)).issuperset(solid.entities[solid.dim])


def _fragmented(solid: Solid) -> Solid:
    dim, names = solid.dim, names_of_bodies(solid.regions)
    named = {face for faces in solid.faces.values() for face in faces}
    # A script's named faces may lie loose inside a body, so they must take part in the cut.
    tools = [face for face in gmsh.model.occ.getEntities(dim - 1) if face[1] in named] if solid.script else []
    tolerance = 1e-5 * np.ptp(solid.bounds, axis=0).max()
    old = recorded(faces_of(dim, solid.bodies)) if named and not solid.script else []
    made = gmsh.model.occ.fragment(solid.entities[dim], tools)[1]
    gmsh.model.occ.synchronize()
    children = {body: [tag for _, tag in new] for body, new in zip(solid.bodies, made, strict=False)}
    joined = rebuilt(solid, old, children, tolerance)
    if solid.script:
        pieces = {face: [tag for _, tag in new] for (_, face), new in zip(tools, made[len(children) :], strict=True)}
        joined.faces = {
            name: [new for tag in tags for new in pieces.get(tag, [tag])] for name, tags in solid.faces.items()
        }
    holders: dict[int, list[str]] = {}
    for body, tags in children.items():
        for tag in tags:
            holders.setdefault(tag, []).append(names[body][0])
    joined.overlaps = [(both[-2], both[-1], tag) for tag, both in holders.items() if len(both) > 1]
    if joined.overlaps:
        pairs = list(dict.fromkeys(f"'{earlier}' and '{later}'" for earlier, later, _ in joined.overlaps))
        warn(
            f"Some bodies of the geometry overlap: {'; '.join(pairs[:3])}{' and others' * (len(pairs) > 3)}. The space "
            "that they share goes to the later one in the file."
        )
    return joined


def _read_script(path: Path, unit: float, resized: bool) -> Solid:
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    _run_script(path, text, resized)
    dim = _dimension()
    if dim == 2 and _flat_axis() != 2:
        raise InputError("a 2D model in a .geo file must be parallel to the xy plane. Rotate it.")
    groups: Groups = {}
    for own, number in gmsh.model.getPhysicalGroups():
        if own >= dim - 1:
            tags = np.abs(gmsh.model.getEntitiesForPhysicalGroup(own, number)).tolist()
            groups.setdefault((own, gmsh.model.getPhysicalName(own, number) or str(number)), []).extend(tags)
    bodies = {tag for _, tag in gmsh.model.getEntities(dim)}
    grouped = {tag for (own, _), tags in groups.items() if own == dim for tag in tags}
    if not grouped:
        groups |= {(dim, str(tag)): [tag] for tag in sorted(bodies)}
    elif left_out := sorted(bodies - grouped):
        warn(f"Bodies {left_out} of {path.name} are in no physical group, so they are left out, as in Gmsh.")
    script = _script(text)
    return _joined(dim, unit * gmsh.option.getNumber("Mesh.ScalingFactor"), groups, script)


def _run_script(path: Path, text: str, resized: bool) -> None:
    """Runs an amended copy where that is needed, and where the file refers to no others beside it."""
    # Without a final line break, Gmsh silently skips all but the first statement of the last line.
    is_cut_short = re.search(r";\s*[^\s/]", text.rpartition("\n")[2])
    code = _COMMENT.sub(lambda found: found[1] or " ", text)
    # Gmsh's own kernel cannot drop a structured mesh once it is declared.
    amended = _STRUCTURE.sub("", code) if resized else code
    with tempfile.TemporaryDirectory() as folder:
        if not _OTHER_FILE.search(code) and (is_cut_short or amended != code):
            path = Path(folder, path.name)
            path.write_text(amended + "\n", encoding="utf-8")
        elif is_cut_short:
            raise InputError("Gmsh would skip part of the last line. End the file with a line break.")
        elif amended != code:
            warn(f"The transfinite and layered parts of {path.name} may keep their own cell sizes.")
        try:
            gmsh.open(str(path))
        except Exception as error:
            raise InputError(f"Gmsh cannot run the file: {error}") from error


def _script(text: str) -> Script:
    text = _COMMENT.sub("", text)
    point_sizes = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    largest = gmsh.option.getNumber("Mesh.MeshSizeMax")
    fields = gmsh.model.mesh.field.list().tolist()
    has_sizes = bool(
        largest < _UNSET_SIZE
        or point_sizes.any()
        or fields
        or gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
        or re.search(r"\b(Transfinite|Layers)\b", text)
    )
    if point_sizes.any() and gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
        largest = min(largest, point_sizes.max())
    chosen = [int(tag) for tag in re.findall(r"Background\s+Field\s*=\s*(\d+)", text)]
    return Script(has_sizes, largest * gmsh.option.getNumber("Mesh.MeshSizeFactor"), (chosen or fields)[-1:])
