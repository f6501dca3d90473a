"""Telling Gmsh the cell size everywhere: zones of small cells, from which the size grows steadily."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import gmsh
import numpy as np

from feheat.arrays import FloatArray
from feheat.geometry.curvature import CurvedSizes, Resolution
from feheat.geometry.drawing import Placement
from feheat.geometry.sizing import (
    CELLS_PER_CUBE,
    CORNER_REFINEMENT,
    GROWTH,
    SizeField,
    Sizing,
    check_point,
    field_count,
    known_names,
    uniform_count,
)
from feheat.geometry.solid import Entity, Solid, boundary, bounding_box, measure
from feheat.geometry.spots import Spots

_SAMPLES = np.linspace(0.02, 0.98, 9)
_MOST_SAMPLES = {0: 8, 1: 20_000, 2: 300}
_MOST_CORNERS = 100
_LISTS = ("PointsList", "CurvesList", "SurfacesList", "VolumesList")


class Zone(NamedTuple):
    """In Gmsh's coordinates, before the sizing's factor."""

    size: float
    entities: list[Entity]
    """Of one dimension. With none, the zone is round `point`."""
    distance: float = 0.0
    point: FloatArray | None = None


class Forecast(NamedTuple):
    cells: float
    is_thin: bool
    """The body is on average less than one cell thick."""
    curved: CurvedSizes | None


def keeps_own_sizes(solid: Solid, sizing: Sizing) -> bool:
    return bool(solid.script and solid.script.has_sizes) and sizing.size is None and sizing.field is None


def set_sizes(solid: Solid, sizing: Sizing, roundness: float = 1.0) -> Forecast:
    """Refuses sizes that make too many cells. `roundness` refines curved faces."""
    frame, dim = solid.frame, solid.dim
    extents = [sum(map(measure, solid.entities[k])) for k in range(dim, 0, -1)]
    base = _rounded(
        sizing.base_size([extent * frame.unit ** (dim - k) for k, extent in enumerate(extents)]) / frame.unit
    )
    round_circle = sizing.cells_round_circle(dim) * roundness
    script = solid.script if keeps_own_sizes(solid, sizing) else None
    own_sizes = script is not None
    zones = [] if own_sizes or solid.is_detailed else list(_curved_zones(solid, base, round_circle))
    if sizing.field:
        factor, count = 1.0, field_count(sizing.field) / sizing.factor**dim
        largest = float(sizing.field.sizes.max()) * sizing.factor / frame.unit
        # Curved faces keep a floor under their resolution, or a coarse field would distort them.
        round_circle = min(round_circle, 12 * roundness)
        zones = [] if solid.is_detailed else list(_curved_zones(solid, largest, round_circle))
    else:
        zones += [*([] if own_sizes else _small_zones(solid, sizing, base)), *_asked_zones(solid, sizing)]
        factor, largest = sizing.factor, base
        count = float(uniform_count(extents, (script.largest_size if script else base) * factor))
    zones = _merged([zone for zone in zones if own_sizes or zone.size < largest])
    count += _zones_count(zones, extents[0], dim, factor)
    curved = None
    if solid.is_detailed:
        curved = CurvedSizes(solid, Resolution.of(largest, round_circle, sizing.order, roundness), factor)
        count += curved.cell_count()
    sizing.check_count(count, frame.in_metres(solid.bounds))

    if script:
        gmsh.option.setNumber("Mesh.FlexibleTransfinite", factor != 1)
    else:
        if solid.script:
            gmsh.model.mesh.removeConstraints()
        for tag in gmsh.model.mesh.field.list():
            gmsh.model.mesh.field.remove(tag)
        gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 0)
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-5)
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 1)
    gmsh.option.setNumber("Mesh.MeshSizeFactor", factor * gmsh.option.getNumber("Mesh.MeshSizeFactor"))
    fields = script.background_fields if script else []
    added = [tag for zone in zones for tag in _zone_fields(zone, dim, sizing.growth)]
    if sizing.field:
        added.append(_view_field(sizing.field, frame, sizing.factor))
    if added:
        gmsh.model.mesh.field.setAsBackgroundMesh(_field("Min", FieldsList=fields + added))
    if curved:
        curved.other_fields = fields + added
    if sizing.grading and sizing.grading.spots:
        _follow_spots(sizing.grading.spots, frame, factor)
    return Forecast(count, is_thin=2 * extents[0] / extents[1] < largest * factor, curved=curved)


def _follow_spots(sets: Sequence[tuple[Spots, float]], frame: Placement, factor: float) -> None:
    """There may be hundreds of boxes, and one array operation is quicker than a field for each."""
    lower, upper = (frame.point(np.concatenate([spots[end] for spots, _ in sets])) for end in (0, 1))
    sizes = np.concatenate([spots.sizes.min(axis=1) for spots, _ in sets]) / frame.unit / factor
    growths = np.concatenate([np.full(len(spots.sizes), growth) for spots, growth in sets]) / factor
    centres, reaches = ((upper + lower) / 2).T.copy(), ((upper - lower) / 2).T.copy()

    def size_at(dim: int, tag: int, x: float, y: float, z: float, size: float) -> float:
        gaps = np.maximum(np.abs(centres - ((x,), (y,), (z,))) - reaches, 0)
        return min(size, float((sizes + growths * np.sqrt((gaps * gaps).sum(axis=0))).min()))

    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-3)
    gmsh.model.mesh.setSizeCallback(size_at)


def _rounded(size: float) -> float:
    """A little up, so that round-off never adds a cell to an edge of a whole number of cells."""
    return float(f"{size:.5g}") * (1 + 1e-4)


def _asked_zones(solid: Solid, sizing: Sizing) -> Iterator[Zone]:
    frame, dim = solid.frame, solid.dim
    for entities, size in solid.sized_parts:
        yield Zone(_rounded(size / frame.unit), entities)
    for local in sizing.local:
        size, distance = _rounded(local.size / frame.unit), frame.length(local.distance)
        if local.point is not None:
            yield Zone(size, [], distance, frame.point(check_point(local, frame.in_metres(solid.bounds))))
        elif local.regions:
            names = known_names(local.regions, solid.regions, f"{local.key}.in", "region")
            yield Zone(size, sorted({(dim, tag) for name in names for tag in solid.regions[name]}), distance)
        else:
            faces = solid.all_faces()
            names = known_names(local.faces, faces, f"{local.key}.on", "face")
            tags = solid.exterior if "*" in local.faces else {tag for name in names for tag in faces[name]}
            yield Zone(size, [(dim - 1, tag) for tag in sorted(tags)], distance)


def _small_zones(solid: Solid, sizing: Sizing, base: float) -> Iterator[Zone]:
    """Holes of any outline get cells round them and, by default, so do small parts."""
    dim = solid.dim
    groups = [[(dim - 1, face) for face in faces] for faces in solid.holes]
    if solid.is_detailed:
        return
    if sizing.size is None:
        groups += [[body] for body in solid.entities[dim]]
        if dim == 2 and sizing.copies == 1 and not sizing.grading and (corners := _corners(solid)):
            yield Zone(base / CORNER_REFINEMENT, corners)
    for entities in groups:
        # In 3D the middle extent counts: a long bar is small, and a wide sheet is not.
        extent = np.sort(np.ptp(bounding_box(entities), axis=0))[1 if dim == 3 else 2]
        size = _rounded(np.pi * extent / sizing.cells_round_circle(dim))
        if size < base and not set(entities) <= set(solid.curved):
            yield Zone(size if dim == 2 else max(2 * size, _longest(entities) / 50), entities)


def _corners(solid: Solid) -> list[Entity]:
    """The points where curves meet, unless they are so many that they only trace a curve."""
    points = [point for point in boundary(solid.entities[1]) if len(gmsh.model.getAdjacencies(*point)[0]) > 1]
    return points if len(points) <= _MOST_CORNERS else []


def _longest(entities: list[Entity]) -> float:
    return float(np.ptp(bounding_box(entities), axis=0).max())


def _curved_zones(solid: Solid, base: float, round_circle: float) -> Iterator[Zone]:
    for entity in solid.curved:
        if entity[0] == 1 and measure(entity) < 1e-9 * np.ptp(solid.bounds, axis=0).max():  # the pole of a sphere
            continue
        points, curvatures = _curvatures(entity)
        sizes = 2 * np.pi / round_circle / np.maximum(curvatures, 1e-12)
        typical = float(np.median(sizes))
        yield Zone(_rounded(typical), [entity])
        if entity[0] == 1:
            # The tips of a slim ellipse and the cusps of a curve get zones of their own.
            tight = sizes < 0.7 * min(typical, base)
            tight &= (sizes <= np.append(sizes[1:], np.inf)) & (sizes < np.append(np.inf, sizes[:-1]))
            for point, size in zip(points[tight], sizes[tight], strict=True):
                yield Zone(_rounded(max(size, min(typical, base) / 30)), [], point=point)


def _curvatures(entity: Entity) -> tuple[FloatArray, FloatArray]:
    lower, upper = gmsh.model.getParametrizationBounds(*entity)
    if entity[0] == 1:
        parameters = np.linspace(lower[0], upper[0], 5 if gmsh.model.getType(*entity) == "Circle" else 257)
        curvatures = gmsh.model.getCurvature(*entity, parameters)
    else:
        parameters = (lower + (upper - lower) * np.stack(np.meshgrid(_SAMPLES, _SAMPLES), axis=-1)).ravel()
        curvatures = np.abs(gmsh.model.getPrincipalCurvatures(entity[1], parameters)[:2]).max(axis=0)
    return gmsh.model.getValue(*entity, parameters).reshape(-1, 3), np.nan_to_num(np.abs(curvatures))


def _merged(zones: list[Zone]) -> list[Zone]:
    """Gmsh asks every field at every point, so zones of nearly one size share a field."""
    groups: dict[tuple[int, int, float], list[Zone]] = {}
    for zone in zones:
        if zone.entities:
            groups.setdefault((zone.entities[0][0], round(4 * np.log2(zone.size)), zone.distance), []).append(zone)
    merged = [
        Zone(min(zone.size for zone in own), sorted({entity for zone in own for entity in zone.entities}), distance)
        for (_, _, distance), own in groups.items()
    ]
    return merged + [zone for zone in zones if not zone.entities]


def _zones_count(zones: list[Zone], volume: float, dim: int, factor: float) -> float:
    count = 0.0
    for size, entities, distance, _ in zones:
        own_dim = entities[0][0] if entities else 0
        reach = distance + size / GROWTH / (1, 1, 2, 2)[dim]
        around = (1, 1.5, 3, 4)[dim - own_dim] * reach ** (dim - own_dim) * (sum(map(measure, entities)) or 1)
        count += CELLS_PER_CUBE[dim] * min(around, volume) / (size * factor) ** dim
    return count


def _field(kind: str, **options: float | list[int]) -> int:
    fields = gmsh.model.mesh.field
    tag: int = fields.add(kind)
    for name, value in options.items():
        if isinstance(value, list):
            fields.setNumbers(tag, name, value)
        else:
            fields.setNumber(tag, name, value)
    return tag


def _zone_fields(zone: Zone, dim: int, growth: float) -> Iterator[int]:
    far = 1e6 * zone.size
    if zone.point is not None:
        centre = dict(zip(("XCenter", "YCenter", "ZCenter"), zone.point.tolist(), strict=True))
        yield _field(
            "Ball", Radius=zone.distance, Thickness=far, VIn=zone.size, VOut=zone.size + growth * far, **centre
        )
        return
    own_dim = zone.entities[0][0]
    yield _field("Constant", VIn=zone.size, IncludeBoundary=1, **{_LISTS[own_dim]: [tag for _, tag in zone.entities]})
    rim = boundary(zone.entities) if own_dim == dim else zone.entities
    rim_dim = rim[0][0]
    longest = max(measure(entity) if rim_dim == 1 else _longest([entity]) for entity in rim)
    samples = int(np.clip(2 * longest / zone.size, 8, _MOST_SAMPLES[rim_dim]))
    distance = _field("Distance", Sampling=samples, **{_LISTS[rim_dim]: [tag for _, tag in rim]})
    yield _field(
        "Threshold",
        InField=distance,
        SizeMin=zone.size,
        SizeMax=zone.size + growth * far,
        DistMin=zone.distance,
        DistMax=zone.distance + far,
    )


def _view_field(field: SizeField, frame: Placement, factor: float) -> int:
    mesh, view = field.mesh, gmsh.view.add("sizes")
    points, sizes = frame.point(mesh.points), field.sizes * factor / frame.unit
    for block in mesh.blocks:
        corners = block.nodes[:, : block.type.corner_count]
        rows = np.hstack([*(points[corners, axis] for axis in range(3)), sizes[corners]])
        letter = {"triangle": "T", "quad": "Q", "tetra": "S", "hexahedron": "H", "wedge": "I", "pyramid": "Y"}
        gmsh.view.addListData(view, "S" + letter[block.type.shape.name], len(rows), rows.ravel())
    return _field("PostView", ViewTag=view, UseClosest=1)
