"""The coordinates of an Abaqus deck's nodes: local systems, and the placement of instances."""

import re
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from feheat.arrays import FloatArray
from feheat.mesh.readers.keywords import Keyword
from feheat.mesh.readers.scanning import reals, words_per_line


def with_zeros(data: bytes) -> bytes:
    """Return the data lines with a zero in each blank field that a comma follows."""
    return re.sub(rb"([,\n])(?=[ \t]*,)", rb"\g<1>0", data) if re.search(rb"[,\n][ \t]*,", data) else data


def node_tables(keywords: list[Keyword]) -> Iterator[tuple[Keyword, FloatArray]]:
    """Yield each *NODE with its rows of a label and three coordinates."""
    origin, axes = _system(b"")
    for keyword in keywords:
        if keyword.name == "SYSTEM":
            origin, axes = _system(keyword.data)
        elif keyword.name == "NODE":
            text = with_zeros(keyword.data)
            values, counts = _values(text), words_per_line(text.replace(b",", b" "))
            columns = np.arange(4)
            table = values.take((np.cumsum(counts) - counts)[:, None] + columns, mode="clip")
            table[columns >= counts[:, None]] = 0
            system = keyword.options.get("SYSTEM", "R").upper()[:1]
            if system != "R":
                radius, angle = table[:, 1].copy(), np.radians(table[:, 2])
                if system == "S":
                    elevation = np.radians(table[:, 3])
                    radius, table[:, 3] = radius * np.cos(elevation), radius * np.sin(elevation)
                table[:, 1], table[:, 2] = radius * np.cos(angle), radius * np.sin(angle)
            table[:, 1:] = origin + table[:, 1:] @ axes
            yield keyword, table


def _values(text: bytes) -> FloatArray:
    return reals(text.replace(b",", b" "))


def _lines(data: bytes) -> list[FloatArray]:
    return [_values(line) for line in with_zeros(b"\n" + data).splitlines() if line.strip()]


def _system(data: bytes) -> tuple[FloatArray, FloatArray]:
    """Return the origin and the axes. Line 1 has the origin and a point on the x axis, line 2 one in the xy plane."""
    lines = _lines(data)
    if len(lines) == 2:
        lines[0] = np.pad(lines[0], (0, max(6 - len(lines[0]), 0)))
    values = np.concatenate([np.empty(0), *lines])
    origin, on_x, in_plane = np.pad(values, (0, max(9 - len(values), 0)))[:9].reshape(3, 3)
    only_origin = not re.search(rb"\d", b"".join(b",".join(data.strip(b"\n").splitlines()).split(b",")[3:]))
    if only_origin or (on_x == origin).all():
        return origin, np.eye(3)
    z = np.cross(on_x - origin, in_plane - origin) if len(values) > 6 else np.array([0.0, 0.0, 1.0])
    z = z if z.any() else np.array([0.0, 0.0, 1.0])
    y = np.cross(z, on_x - origin)
    axes = np.array([np.cross(y, z), y, z])
    return origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def placed(points: FloatArray, placement: bytes) -> FloatArray:
    """An instance is moved, then turned by an angle about the line through two points."""
    for number, line in enumerate(_lines(placement)):
        values = np.pad(line, (0, max(7 - len(line), 0)))
        if values[6]:
            axis = values[3:6] - values[:3]
            rotation = Rotation.from_rotvec(values[6] * axis / np.linalg.norm(axis), degrees=True)
            points = values[:3] + rotation.apply(points - values[:3])
        elif number == 0 and not values[3:].any():
            points = points + values[:3]
    return points
