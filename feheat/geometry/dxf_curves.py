"""The curves of a DXF file, in metres, as chains of points."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import ezdxf
import numpy as np
from ezdxf import path as paths
from ezdxf import recover

from feheat.arrays import FloatArray
from feheat.errors import InputError, warn
from feheat.mesh.names import matching
from feheat.model.shapes import CadFile

_CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE", "HATCH", "MPOLYGON", "SOLID")
_UNREADABLE = ("REGION", "3DSOLID", "BODY", "3DFACE", "MESH", "MLINE", "ACAD_PROXY_ENTITY")
_METRES = {1: 0.0254, 2: 0.3048, 4: 1e-3, 5: 1e-2, 6: 1.0, 7: 1e3, 8: 2.54e-8, 9: 2.54e-5, 10: 0.9144, 12: 1e-9}
_METRES |= {13: 1e-6, 14: 0.1, 15: 10.0, 16: 100.0, 21: 1200 / 3937}
"""The lengths of the units, by their codes in $INSUNITS."""
_DEEPEST_BLOCK = 30
_MOST_ENTITIES = 100_000
_CORNER = np.radians(30)


class DrawnCurve(NamedTuple):
    layer: str
    stretches: list[FloatArray]
    """Each is smooth, and starts where the one before it ends."""
    hatch: int | None = None
    """The outlines of one hatch share this number."""

    @property
    def points(self) -> FloatArray:
        return np.concatenate(self.stretches)


class DxfDocument:
    """The visible curves of the model space, with those of its blocks. Text and dimensions are left out."""

    def __init__(self, given: CadFile) -> None:
        self.name, self._ignored = given.file.name, given.ignore or ()
        try:
            try:
                document = ezdxf.readfile(given.file)
            except ezdxf.DXFStructureError:
                document = recover.readfile(given.file)[0]
                warn(f"{self.name} is damaged, and was read as far as it could be. Check the picture of the mesh.")
        except (OSError, ezdxf.DXFError, ValueError, StopIteration, IndexError) as error:
            raise InputError(f"Cannot read {self.name} as a DXF file: {error}. Save it again as DXF.") from None
        self.unit = given.unit or _METRES.get(document.units, 0.0)
        if not self.unit:
            raise InputError(f'{self.name} does not state its unit. Add one to [geometry], such as unit = "mm".')
        self._layers = {layer.dxf.name.lower(): layer for layer in document.layers}
        self._count = 0
        self._entities = list(self._flat(document.modelspace(), "0", 0))
        if not self._entities:
            raise InputError(f"{self.name} has no curves on the visible layers of its model space.")

    def _flat(self, entities: Iterable[Any], inherited: str, depth: int) -> Iterator[tuple[str, Any]]:
        """What a block has on layer 0 takes the layer on which the block is inserted."""
        for entity in entities:
            kind, self._count = entity.dxftype(), self._count + 1
            if depth > _DEEPEST_BLOCK or self._count > _MOST_ENTITIES:
                raise InputError(f"{self.name} has too many entities, or a block that holds itself. Export less of it.")
            if kind not in (*_CURVES, *_UNREADABLE, "INSERT") or entity.dxf.invisible:
                continue
            layer = inherited if entity.dxf.layer == "0" else entity.dxf.layer
            entry = self._layers.get(layer.lower())
            layer = layer if entry is None else entry.dxf.name
            if (entry is not None and entry.is_frozen()) or any(matching(name, [layer]) for name in self._ignored):
                continue
            if kind == "INSERT":
                if entity.block() is None or entity.block().block_record.is_xref:
                    raise InputError(f"{self.name} lacks the block '{entity.dxf.name}'. Bind it into the drawing.")
                for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                    yield from self._flat(copy.virtual_entities(), layer, depth + 1)
            elif (entry is not None and entry.is_off()) or layer.lower() == "defpoints":
                continue
            elif kind in _UNREADABLE or (kind == "POLYLINE" and (entity.is_polygon_mesh or entity.is_poly_face_mesh)):
                raise InputError(
                    f"{self.name} has a {kind} on the layer '{layer}', which is not a curve. Explode it into lines and "
                    "arcs, or list the layer in geometry.ignore."
                )
            else:
                yield layer, entity

    def curves(self, sagitta: float = np.inf) -> list[DrawnCurve]:
        """Return the curves, with chords that stray from them by no more than `sagitta` metres."""
        found, sagitta = [], min(sagitta / self.unit, 1e30)
        for number, (layer, entity) in enumerate(self._entities):
            is_hatch = entity.dxftype() in ("HATCH", "MPOLYGON")
            if is_hatch:
                outlines = [_of_path(part, sagitta) for path in paths.from_hatch(entity) for part in path.sub_paths()]
            else:
                outlines = [list(_stretches(entity, sagitta))]
            for stretches in filter(None, outlines):
                found.append(DrawnCurve(layer, [self.unit * s for s in stretches], number if is_hatch else None))
        if not all(np.isfinite(curve.points).all() for curve in found):
            raise InputError(f"{self.name} has a coordinate that is not a number. Audit it in the drawing program.")
        return found


def _plane(vertices: Iterable[Any]) -> FloatArray:
    return np.array([(vertex[0], vertex[1]) for vertex in vertices])


def _of_path(path: Any, sagitta: float) -> list[FloatArray]:
    stretches, start = [], path.start
    for command in path.commands():
        part = paths.Path(start)
        part.append_path_element(command)
        stretches.append(_plane(part.flattening(sagitta, segments=8)))
        start = command.end
    return stretches


def _stretches(entity: Any, sagitta: float) -> Iterator[FloatArray]:
    match entity.dxftype():
        case "LINE":
            yield _plane([entity.dxf.start, entity.dxf.end])
        case "LWPOLYLINE" | "POLYLINE":
            # The arc of a negative bulge comes with its ends swapped.
            end = _plane([paths.make_path(entity).start])[0]
            for part in entity.virtual_entities():
                pieces = list(_stretches(part, sagitta))
                if pieces and np.linalg.norm(pieces[-1][-1] - end) < np.linalg.norm(pieces[0][0] - end):
                    pieces = [piece[::-1] for piece in pieces[::-1]]
                end = pieces[-1][-1] if pieces else end
                yield from pieces
        case "ARC" | "CIRCLE" if entity.dxf.radius:
            start, end = (entity.dxf.start_angle, entity.dxf.end_angle) if entity.dxftype() == "ARC" else (0, 360)
            end = start + ezdxf.math.arc_angle_span_deg(start, end)
            step = min(np.degrees(np.sqrt(8 * sagitta / abs(entity.dxf.radius))), 15)
            quadrants = 90 * np.arange(np.ceil(start / 90 + 0.05), end / 90 - 0.05)
            for first, last in pairwise([start, *quadrants, end]):
                yield _plane(entity.vertices(np.linspace(first, last, 2 * int((last - first) / step / 2) + 3)))
        case "ELLIPSE" | "SPLINE":
            points = _plane(entity.flattening(sagitta, segments=32 if entity.dxftype() == "ELLIPSE" else 8))
            turns = np.abs(np.diff(np.unwrap(np.arctan2(*np.diff(points, axis=0).T))))
            breaks = np.unique([0, *np.flatnonzero(turns > _CORNER) + 1, len(points) // 2, len(points) - 1])
            yield from (points[first : last + 1] for first, last in pairwise(breaks))
        case "SOLID":
            yield from _of_path(paths.make_path(entity), sagitta)
