"""Loading STEP, IGES, BREP and .geo files into Gmsh, with their units and names."""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

import gmsh
import numpy as np

from feheat.errors import InputError, warn
from feheat.geometry.drawing import UNIT_EXTENT, Frame
from feheat.geometry.solid import Entity, Script, Solid, boundary, bounding_box

_WITH_UNITS = (".step", ".stp", ".iges", ".igs")
_MILLIMETRE = 1e-3
_COMFORTABLE_EXTENTS = (1, 1e4)
_AUTOMATIC_NAME = re.compile(r"Open CASCADE .*|Shapes|SOLID|COMPOUND|COMPSOLID|SHELL|FACE|ASSEMBLY|NONE|=>.*|\d*")
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)  # strings match too, to protect them
_STRUCTURE = re.compile(r"\b(Transfinite\s+(Curve|Line|Surface|Volume)|Layers\s*\{|Recombine\b)[^;]*;")
_OTHER_FILE = re.compile(r"\b(Include|Merge|ShapeFromFile|CurrentDir\w*)\b")
_UNSET_SIZE = 1e21

Groups = dict[tuple[int, str], list[int]]
"""Tags, by dimension and name."""


def read_cad(path: Path, unit: float | None, *, resized: bool) -> Solid:
    """`resized` says that the case's cell sizes replace those of a .geo file."""
    suffix = path.suffix.lower()
    if suffix == ".geo":
        return _read_script(path, unit or 1.0, resized)
    if suffix not in (*_WITH_UNITS, ".brep", ".brp"):
        raise InputError(
            "geometry.file takes STEP (.step, .stp), IGES (.iges, .igs), BREP and .geo files. "
            "Give a mesh as file in [mesh]."
        )
    own_unit = _MILLIMETRE if suffix in _WITH_UNITS else unit or 1.0
    # OpenCASCADE converts to millimetres unasked. Asking for it fails on IGES in a process that has read no STEP.
    dim = _import(path)
    names = {tag: _name(dim, tag) for _, tag in gmsh.model.getEntities(dim)}
    extents = np.ptp(bounding_box(gmsh.model.getEntities(dim)), axis=0)
    if unit and suffix in _WITH_UNITS:
        size = " x ".join(f"{length * own_unit:.4g}" for length in extents)
        warn(f"{path.name} states its own unit, so the case's is not used. The model measures {size} m.")
    if not _COMFORTABLE_EXTENTS[0] <= extents.max() <= _COMFORTABLE_EXTENTS[1]:
        # Scaling on import keeps cylinders and planes as they are, but drops the names.
        scale = 10.0 ** np.round(np.log10(UNIT_EXTENT / extents.max()))
        gmsh.clear()
        gmsh.option.setNumber("Geometry.OCCScaling", scale)
        _import(path)
        own_unit /= scale
    if dim == 2:
        _lay_flat()
    groups: Groups = {}
    for tag, name in names.items():
        groups.setdefault((dim, name or str(tag)), []).append(tag)
    return _solid(dim, own_unit, _joined(dim, groups))


def _import(path: Path) -> int:
    """Returns the dimension of the bodies."""
    try:
        gmsh.model.occ.importShapes(str(path))
    except Exception as error:
        raise InputError(f"the file cannot be read ({error}). Check that it is whole, or export it again.") from error
    gmsh.model.occ.synchronize()
    if not gmsh.model.getEntities(3) and gmsh.model.getEntities(2) and _flat_axis() is None:
        # IGES files mostly hold a solid as loose faces.
        extent = np.ptp(bounding_box(gmsh.model.getEntities(2)), axis=0).max()
        gmsh.model.occ.healShapes(tolerance=1e-6 * extent, fixSmallEdges=False, fixSmallFaces=False)
        gmsh.model.occ.synchronize()
        for body in gmsh.model.getEntities(3):
            rims = gmsh.model.getBoundary(boundary([body]), combined=True, oriented=False)
            if any(gmsh.model.occ.getMass(1, abs(tag)) > 1e-6 * extent for _, tag in rims):
                raise InputError("its faces do not close round a solid. Export it as a solid, preferably in STEP.")
    return _dimension()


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


def _name(dim: int, tag: int) -> str:
    """Gmsh gives the path through the assembly; the last step that a person named counts."""
    steps = (step.strip() for step in reversed(gmsh.model.getEntityName(dim, tag).split("/")))
    return next((step for step in steps if not _AUTOMATIC_NAME.fullmatch(step)), "")


def _joined(dim: int, groups: Groups) -> Groups:
    """Makes bodies that touch share their faces, and returns the groups with their new tags."""
    bodies = [(dim, tag) for tag in sorted({tag for (own, _), tags in groups.items() if own == dim for tag in tags})]
    known = {*gmsh.model.occ.getEntities(dim), *gmsh.model.occ.getEntities(dim - 1)}
    if len(bodies) < 2 or not known.issuperset(bodies):
        return groups
    faces = sorted(known & {(own, tag) for (own, _), tags in groups.items() if own < dim for tag in tags})
    children = dict(zip(bodies + faces, gmsh.model.occ.fragment(bodies, faces)[1], strict=True))
    gmsh.model.occ.synchronize()
    owners = {child: body for body in bodies for child in children[body]}
    if sum(len(children[body]) for body in bodies) > len(owners):
        warn("Some bodies of the geometry overlap. The space that they share goes to the later one in the file.")

    def successors(entity: Entity) -> Iterable[int]:
        return (child[1] for child in children.get(entity, [entity]) if owners.get(child, entity) == entity)

    groups = {
        (own, name): [new for tag in tags for new in successors((own, tag))] for (own, name), tags in groups.items()
    }
    return {key: tags for key, tags in groups.items() if tags}


def _solid(dim: int, unit: float, groups: Groups, script: Script | None = None) -> Solid:
    regions, faces = ({name: tags for (own, name), tags in groups.items() if own == k} for k in (dim, dim - 1))
    bodies = sorted({tag for tags in regions.values() for tag in tags})
    level = float(bounding_box([(dim, body) for body in bodies])[:, 2].mean()) if dim == 2 else 0.0
    solid = Solid(dim, Frame(np.zeros(dim), unit, 20, level), bodies, regions, faces, script=script)
    if len(bodies) == 1 and (script is None or next(iter(regions)).isdigit()):
        regions.setdefault("body", bodies)
    if not faces:
        faces.update({str(face): [face] for face in sorted(solid.exterior)})
    return solid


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
    return _solid(dim, unit * gmsh.option.getNumber("Mesh.ScalingFactor"), _joined(dim, groups), script)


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
