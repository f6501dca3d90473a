"""The names and colours of a CAD file's bodies and faces, as groups of Gmsh's entities."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import gmsh
import numpy as np
from scipy.spatial import cKDTree

from feheat.arrays import FloatArray
from feheat.errors import warn
from feheat.geometry.solid import Entity, boundary
from feheat.geometry.step_assembly import StepAssembly, StepBody, StepFace
from feheat.geometry.step_file import StepFile
from feheat.mesh.mending import place

_AUTOMATIC_NAME = re.compile(
    r"Open CASCADE .*|Shapes|SOLID|COMPOUND|COMPSOLID|SHELL|FACE|ASSEMBLY|NONE|NAUO\d*|#\d+|=>.*|\d*"
)
_SAME_PLACE = 1e-4  # of the model's extent

Groups = dict[tuple[int, str], list[int]]
"""Tags, by dimension and name."""


def named_groups(path: Path, dim: int) -> Groups:
    """The groups of the file that Gmsh has just imported, unscaled. Every body is in at least one."""
    groups: Groups = {}
    for _, tag in gmsh.model.getEntities(dim):
        groups.setdefault((dim, _label(dim, tag) or str(tag)), []).append(tag)
    if dim == 3 and path.suffix.lower() in (".step", ".stp"):
        try:
            bodies = list(StepAssembly(StepFile(path)).bodies())
        except (LookupError, TypeError, ValueError, RecursionError):
            warn(f"The assembly in {path.name} has an unusual structure, so some names and colours are not available.")
            bodies = []
        matched = _matched_bodies(bodies)
        added = _body_groups(matched) | _face_groups(matched)
        groups |= {key: tags for key, tags in added.items() if key not in groups}
    return groups


def _label(dim: int, tag: int) -> str:
    """Gmsh gives the path through the assembly; the last step that a person named counts."""
    return next(reversed(_chosen(gmsh.model.getEntityName(dim, tag).split("/"))), "")


def _chosen(names: Sequence[str]) -> list[str]:
    """Leaves out the names that programs make up."""
    return [name.strip() for name in names if not _AUTOMATIC_NAME.fullmatch(name.strip())]


def _corners(entity: Entity) -> FloatArray:
    points = gmsh.model.getBoundary([entity], combined=False, oriented=False, recursive=True)
    return np.array([gmsh.model.getValue(0, tag, []) for _, tag in points]).reshape(-1, 3)


def _matched_bodies(bodies: list[StepBody]) -> dict[int, StepBody]:
    """Finds each solid by its corners, since OpenCASCADE keeps those where it mends faces."""
    tags = [tag for _, tag in gmsh.model.getEntities(3)]
    bodies = [body for body in bodies if any(len(face.corners) for face in body.faces)]
    wanted = [np.concatenate([face.corners for face in body.faces]) for body in bodies]
    pairs = _paired(wanted, [_corners((3, tag)) for tag in tags])
    if len(bodies) > len(tags):
        for index in sorted(set(range(len(bodies))) - {index for index, _ in pairs})[:3]:
            name = next(iter(_chosen([bodies[index].name, *bodies[index].path[-1]])), "")
            warn(
                f"The body {f'{name!r} ' if name else ''}near {place(1e-3 * wanted[index].mean(axis=0))} m is not a "
                "closed solid, so it is left out. If it carries heat, close its faces and export it as a solid."
            )
    return {tags[found]: bodies[index] for index, found in pairs}


def _paired(
    wanted: list[FloatArray], present: list[FloatArray], kinds: tuple[list[str | None], list[str]] | None = None
) -> list[tuple[int, int]]:
    """Pairs each wanted set of points with a present set that holds it. Equal candidates pair off in order."""
    points, owners = np.concatenate(present), np.repeat(np.arange(len(present)), [len(some) for some in present])
    lower, upper = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    tree, reach = cKDTree(points), _SAME_PLACE * (upper - lower).max()
    ranked = []
    for index, corners in enumerate(wanted):
        for found in set(owners[tree.query_ball_point(corners[0], reach)]) if len(corners) else ():
            if kinds and kinds[0][index] not in (None, kinds[1][found]):
                continue
            if (miss := cKDTree(present[found]).query(corners)[0].max()) <= reach:
                spare = np.count_nonzero(cKDTree(corners).query(present[found])[0] > reach)
                ranked.append((round(1e3 * miss / reach), spare, index, found))
    pairs: dict[int, int] = {}
    taken = set()
    for *_, index, found in sorted(ranked):
        if index not in pairs and found not in taken:
            pairs[index] = found
            taken.add(found)
    return sorted(pairs.items(), key=lambda pair: pair[1])


def _body_groups(bodies: dict[int, StepBody]) -> Groups:
    """A body is in the groups of its own name, of the parts and instances above it, and of its colour."""
    groups: Groups = {}
    count = len(gmsh.model.getEntities(3))
    paths = {}
    for tag, body in bodies.items():
        above = body.path[1:] or (body.path if count == 1 else ())
        for name in dict.fromkeys(_chosen([body.name, *(name for step in above for name in step)])):
            groups.setdefault((3, name), []).append(tag)
        steps = [name for step in above for name in _chosen(step)[:1]]
        paths[tag] = list(dict.fromkeys([*steps, *_chosen([body.name])]))
    # Each body also needs a name that no other has: the shortest end of its path that serves, or else a number.
    alone = {tags[0] for tags in groups.values() if len(tags) == 1}
    endings = {tag: ["/".join(path[start:]) for start in range(len(path))][::-1] for tag, path in paths.items()}
    uses, seen = Counter(ending for some in endings.values() for ending in some), Counter[str]()
    for tag, some in endings.items():
        if some and tag not in alone:
            seen[some[0]] += 1
            unique = (ending for ending in some if uses[ending] == 1 and (3, ending) not in groups)
            groups.setdefault((3, next(unique, f"{some[0]}_{seen[some[0]]}")), [tag])
    for tag, body in bodies.items() if count > 1 else ():
        if body.colour:
            groups.setdefault((3, f"colour_{body.colour}"), []).append(tag)
    return groups


def _face_groups(bodies: dict[int, StepBody]) -> Groups:
    groups: Groups = {}
    for tag, body in bodies.items():
        faces = [face for _, face in boundary([(3, tag)])]
        styled: dict[int, StepFace] = {}
        if any(face.colour or _chosen([face.name]) for face in body.faces):
            kinds = [face.kind for face in body.faces], [gmsh.model.getType(2, face).lower() for face in faces]
            pairs = _paired([face.corners for face in body.faces], [_corners((2, face)) for face in faces], kinds)
            styled = {faces[found]: body.faces[index] for index, found in pairs}
            lost = {name for face in body.faces for name in _chosen([face.name])}
            for name in sorted(lost - {face.name.strip() for face in styled.values()})[:3]:
                warn(f"The face named '{name}' was changed on import and has lost its name. Name it in [faces].")
        for face in faces:
            colour = (styled[face].colour if face in styled else None) or body.colour
            names = _chosen([styled[face].name]) if face in styled else []
            for name in names + ([f"colour_{colour}"] if colour else []):
                groups.setdefault((2, name), []).append(face)
    return groups
