"""What OpenCASCADE knows of the faces in the present Gmsh session. Lengths are in Gmsh's coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import gmsh
import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.geometry.face_rules import FaceList, Rules, apply_rules
from feheat.geometry.solid import Solid, boundary, bounding_box, measure
from feheat.mesh.names import by_preference
from feheat.mesh.surfaces import FaceFacts
from feheat.mesh.topology import components

_MOST_SAMPLES = 25


@dataclass
class CadFace:
    """A face of a 3D model, or a curve of a 2D one. Its first body is the one that its normals point out of."""

    dim: int
    """Of the model."""
    tag: int
    bodies: list[int]
    sign: int
    """With which the face's own orientation enters the boundary of its first body."""

    @property
    def entity(self) -> tuple[int, int]:
        return self.dim - 1, self.tag

    @cached_property
    def box(self) -> FloatArray:
        return bounding_box([self.entity])

    @cached_property
    def area(self) -> float:
        return measure(self.entity)

    @cached_property
    def kind(self) -> str:
        """A spline or a swept face that is in fact flat or round counts as such."""
        kind: str = gmsh.model.getType(*self.entity).lower()
        if kind in ("plane", "cylinder", "sphere", "cone", "torus", "line", "circle"):
            return kind
        least, most = self._curvatures
        if most.max() * np.ptp(self.box, axis=0).max() < 1e-6:
            return "plane" if self.dim == 3 else "line"
        if np.ptp(most) < 1e-3 * most.max():
            if self.dim == 2:
                return "circle"
            if least.max() < 1e-3 * most.max():
                return "cylinder"
            if least.min() > 0.999 * most.max():
                return "sphere"
        return kind if kind == "ellipse" else "curved"

    @cached_property
    def _curvatures(self) -> FloatArray:
        if self.dim == 2:
            return np.abs([gmsh.model.getCurvature(1, self.tag, self.samples.ravel())] * 2)
        return np.sort(np.abs(gmsh.model.getPrincipalCurvatures(self.tag, self.samples.ravel())[:2]), axis=0)

    @property
    def is_flat(self) -> bool:
        return self.kind in ("plane", "line")

    @cached_property
    def radius(self) -> float | None:
        return 1 / float(self._curvatures[1].mean()) if self.kind in ("cylinder", "sphere", "circle") else None

    @cached_property
    def samples(self) -> FloatArray:
        """The parameters of some points inside the face, with the most central first."""
        lower, upper = gmsh.model.getParametrizationBounds(*self.entity)
        for count in (3, 9, 27):
            shares = np.stack(np.meshgrid(*[(np.arange(count) + 0.5) / count] * len(lower)), axis=-1)
            shares = shares.reshape(-1, len(lower))
            trials = lower + (upper - lower) * shares[np.argsort(np.abs(shares - 0.5).sum(axis=1), kind="stable")]
            if inside := [trial for trial in trials if self.holds(trial)]:
                return np.array(inside[:_MOST_SAMPLES])
        # A thin frame can slip between all of those, but its edges belong to it.
        curve = boundary([self.entity])[0][1]
        middle = np.mean(gmsh.model.getParametrizationBounds(1, curve))
        return np.array([gmsh.model.reparametrizeOnSurface(1, curve, [middle], self.tag)])

    @cached_property
    def points(self) -> FloatArray:
        return gmsh.model.getValue(*self.entity, self.samples.ravel()).reshape(-1, 3)

    def holds(self, parameters: FloatArray) -> bool:
        return bool(gmsh.model.isInside(*self.entity, parameters, parametric=True))

    def projected(self, point: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        """The foot of the perpendicular from a point, and its parameters, if that lies on the face."""
        try:
            foot, parameters = gmsh.model.getClosestPoint(*self.entity, point)
        except Exception:  # Gmsh raises the bare class where a point has no foot
            return None
        return (foot, parameters) if len(foot) and self.holds(parameters) else None

    def normal_at(self, parameters: FloatArray) -> FloatArray:
        tangents = gmsh.model.getDerivative(*self.entity, parameters).reshape(-1, 3)
        normal = np.cross(tangents[0], tangents[1] if self.dim == 3 else [0, 0, 1])
        return normal * self._outward / max(np.linalg.norm(normal), 1e-300)

    @cached_property
    def _outward(self) -> int:
        if self.dim == 3:
            return self.sign
        tangent = gmsh.model.getDerivative(*self.entity, self.samples[0])
        step = 1e-4 * self.area * np.cross(tangent, [0, 0, 1]) / np.linalg.norm(tangent)
        on_body = gmsh.model.reparametrizeOnSurface(1, self.tag, self.samples[0], self.bodies[0])
        beside = (
            on_body + np.linalg.lstsq(gmsh.model.getDerivative(2, self.bodies[0], on_body).reshape(2, 3).T, step)[0]
        )
        return -1 if gmsh.model.isInside(2, self.bodies[0], beside, parametric=True) else 1

    @cached_property
    def normal(self) -> FloatArray:
        """At the first sample."""
        return self.normal_at(self.samples[0])

    @cached_property
    def axis(self) -> FloatArray | None:
        """The direction of a cylinder's axis, along which one of its parameters runs."""
        if self.kind != "cylinder":
            return None
        tangents = gmsh.model.getDerivative(*self.entity, self.samples[0]).reshape(2, 3)
        bends = np.abs(gmsh.model.getSecondDerivative(*self.entity, self.samples[0]).reshape(3, 3)[:2] @ self.normal)
        bends /= (tangents**2).sum(axis=1)
        straight = tangents[bends.argmin()]
        return straight / np.linalg.norm(straight) if bends.min() < 1e-3 * bends.max() else None


def faces_of(dim: int, bodies: Sequence[int]) -> list[CadFace]:
    faces: dict[int, CadFace] = {}
    for body in bodies:
        for _, signed in gmsh.model.getBoundary([(dim, body)], combined=False, oriented=True):
            face = faces.setdefault(abs(signed), CadFace(dim, abs(signed), [], int(np.sign(signed))))
            if body not in face.bodies:
                face.bodies.append(body)
    return [faces[tag] for tag in sorted(faces)]


def tight_bounds(dim: int, faces: Sequence[CadFace]) -> FloatArray:
    """The lowest and the highest corner. OpenCASCADE's own boxes are far too wide round tori and splines."""
    bounds = np.array([[np.inf] * 3, [-np.inf] * 3])

    def is_beyond(points: FloatArray) -> FloatArray:
        return np.maximum(bounds[0] - points, points - bounds[1]).max(axis=-1)

    for _, curve in boundary([face.entity for face in faces]) if dim == 3 else [face.entity for face in faces]:
        lower, upper = gmsh.model.getParametrizationBounds(1, curve)
        along = np.linspace(lower[0], upper[0], 129)
        points = gmsh.model.getValue(1, curve, along).reshape(-1, 3)
        bounds = np.array([np.minimum(bounds[0], points.min(axis=0)), np.maximum(bounds[1], points.max(axis=0))])
    for face in faces if dim == 3 else ():
        if face.kind not in ("plane", "cylinder", "cone") and is_beyond(face.box).max() > 1e-6:
            lower, upper = gmsh.model.getParametrizationBounds(*face.entity)
            grid = np.stack(np.meshgrid(*np.linspace(lower, upper, 33).T), axis=-1).reshape(-1, 2)
            points = gmsh.model.getValue(*face.entity, grid.ravel()).reshape(-1, 3)
            for row in np.argsort(-is_beyond(points))[: np.count_nonzero(is_beyond(points) > 1e-7)]:
                if is_beyond(points[row]) > 1e-7 and face.holds(grid[row]):
                    bounds = np.array([np.minimum(bounds[0], points[row]), np.maximum(bounds[1], points[row])])
    return bounds[:, :dim]


def names_of_bodies(regions: Mapping[str, Sequence[int]]) -> dict[int, list[str]]:
    """The regions of each body, of which the one that describes it best comes first."""
    names: dict[int, list[str]] = {}
    for name in by_preference(regions):
        for body in regions[name]:
            names.setdefault(body, []).append(name)
    return names


def face_facts(solid: Solid, faces: Sequence[CadFace]) -> list[FaceFacts]:
    frame, dim, names = solid.frame, solid.dim, names_of_bodies(solid.regions)
    return [
        FaceFacts(
            face.kind,
            face.area * frame.unit ** (dim - 1),
            frame.in_metres(np.array(gmsh.model.occ.getCenterOfMass(*face.entity))[:dim]),
            frame.in_metres(face.points[0, :dim]),
            face.normal[:dim] if face.is_flat else None,
            face.radius and face.radius * frame.unit,
            tuple(frozenset(names.get(body, ())) for body in face.bodies),
        )
        for face in faces
    ]


def add_ruled_faces(solid: Solid, rules: Rules) -> None:
    if not rules:
        return
    faces = faces_of(solid.dim, solid.bodies)
    surfaces = _surfaces(faces)

    def distances(metres: FloatArray) -> FloatArray:
        nearest = np.full(len(faces), np.inf)
        np.minimum.at(
            nearest, surfaces, _distances(faces, solid.frame.point(metres), np.ptp(solid.bounds, axis=0).max())
        )
        return nearest[surfaces] * solid.frame.unit

    listed = FaceList(face_facts(solid, faces), distances, solid.regions, solid.frame.in_metres(solid.bounds))
    for name, chosen in apply_rules(rules, listed, solid.all_faces().keys()).items():
        solid.faces[name] = [faces[index].tag for index in chosen]


def _surfaces(faces: Sequence[CadFace]) -> IntArray:
    """A label for each face. Many programs export a round face in halves, which here count as one."""
    pieces: dict[object, list[int]] = {}
    for index, face in enumerate(faces):
        if face.radius:
            for edge in boundary([face.entity]):
                pieces.setdefault((edge, face.kind, f"{face.radius:.5g}", *face.bodies), []).append(index)
    pairs = [pair for pair in pieces.values() if len(pair) == 2 and _share_a_surface(faces[pair[0]], faces[pair[1]])]
    return components(len(faces), *np.array(pairs, dtype=int).reshape(-1, 2).T)


def _share_a_surface(first: CadFace, second: CadFace) -> bool:
    """Whether two faces of one radius have one axis or centre."""
    radius = first.radius or 0.0
    axis = np.zeros(3) if first.axis is None else first.axis
    for side in (-radius, radius):
        centres = np.array(
            [point + side * second.normal_at(at) for point, at in zip(second.points, second.samples, strict=True)]
        )
        offsets = centres - first.points[0] - side * first.normal
        if np.abs(offsets - np.outer(offsets @ axis, axis)).max() < 1e-3 * radius:
            return True
    return False


def _distances(faces: Sequence[CadFace], point: FloatArray, extent: float) -> FloatArray:
    """Exact for the faces that may be nearly the nearest, and infinite for the others."""
    boxes = np.array([face.box for face in faces])
    at_least = np.linalg.norm(point - point.clip(boxes[:, 0], boxes[:, 1]), axis=1)
    distances = np.full(len(faces), np.inf)
    vertex = gmsh.model.occ.addPoint(*point)
    for index in np.argsort(at_least):
        if at_least[index] > distances.min() + 0.01 * extent:
            break
        distance = gmsh.model.occ.getDistance(0, vertex, *faces[index].entity)[0]
        distances[index] = distance if distance >= 0 else np.inf
    gmsh.model.occ.remove([(0, vertex)])
    return distances
