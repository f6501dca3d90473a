"""A 2D or 3D mesh as the camera sees it, ready to be coloured."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgb

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.mesh.mesh import Mesh
from feheat.report.page import INK, MUTED
from feheat.report.raster import Raster, changes
from feheat.report.skin import DrawnSurface

FRONT, BACK = (0.56, -0.66, 0.5), (-0.56, 0.66, -0.5)
"""Directions towards the camera. Between them they show all six faces of a box."""
_MOST_SLENDER = 20
"""A 2D model that is more slender is stretched."""
_LENGTH_UNITS = ((1e3, "km"), (1.0, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"))


def length_unit(mesh: Mesh) -> tuple[float, str]:
    """The unit in which the model's lengths read best, in metres, and its symbol."""
    longest = np.ptp(mesh.bounds, axis=0).max()
    return next((unit for unit in _LENGTH_UNITS if longest >= 2 * unit[0]), _LENGTH_UNITS[-1])


def is_slender(mesh: Mesh) -> bool:
    sizes = np.ptp(mesh.bounds, axis=0)
    return bool(sizes.max() > _MOST_SLENDER * sizes.min())


class View:
    def __init__(
        self, mesh: Mesh, skin: DrawnSurface | None = None, towards: tuple[float, ...] = FRONT, pixels: int = 1100
    ) -> None:
        self.mesh, self.skin = mesh, skin or DrawnSurface(mesh)
        self.scale, self.unit = length_unit(mesh)
        self._axes = _camera(towards) if mesh.dim == 3 else np.eye(2)
        seen = self.project(self.skin.points)
        low, high = np.array([(axis.min(), axis.max()) for axis in seen.T[:2]]).T
        sizes = high - low
        self.is_stretched = mesh.dim == 2 and is_slender(mesh)
        shown = np.maximum(sizes, sizes.max() / 3) if self.is_stretched else sizes
        self.aspect = float(shown[1] / shown[0])
        counts = np.ceil(shown * pixels / max(shown[0], 1.35 * shown[1])).clip(8)
        step = sizes / counts
        self.extent = [edge for i in range(2) for edge in (low[i] - 3 * step[i], high[i] + 3 * step[i])]
        nearness = seen[:, 2] / step[0] if mesh.dim == 3 else None
        shape = int(counts[1]) + 6, int(counts[0]) + 6
        self.raster = Raster((seen[:, :2] - low) / step + 2.5, self.skin.triangles, shape, nearness)
        self.faces: IntArray = self.raster.spread(self.skin.faces)
        """For each pixel, its face's position in the skin, or -1."""
        self._outline = changes(self.raster.covered.view(np.int8))
        self._light = np.ones(shape, dtype=np.float32)
        if nearness is not None:
            self._shade(seen, nearness)

    def project(self, points: FloatArray) -> FloatArray:
        """To the right, upwards and, in 3D, towards the camera; in the picture's unit of length."""
        return points @ self._axes.T / self.scale

    def _shade(self, seen: FloatArray, nearness: FloatArray) -> None:
        first, second, third = (seen[corner] for corner in self.skin.triangles.T)
        normals = np.cross(second - first, third - first)
        normals = (normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)).astype(np.float32)
        right, up, facing = (self.raster.spread(component, 0) for component in normals.T)
        self._light = 0.74 + 0.28 * (-0.35 * right + 0.55 * up + 0.76 * facing).clip(0)
        self._outline |= changes(right, 0.35) | changes(up, 0.35) | changes(facing, 0.35)
        self._outline |= changes(np.nan_to_num(self.raster.interpolate(nearness)), 12)

    def of_faces(self, values: IntArray) -> IntArray:
        """An image of a number for each face of the skin; -1 outside."""
        return np.append(values, -1)[self.faces]

    def cell_edges(self) -> tuple[BoolArray, float]:
        """Where they are, and how dark to draw them, so that a fine mesh does not turn black."""
        edges = changes(self.faces)
        return edges, float(np.interp(edges.sum() / max(self.raster.covered.sum(), 1), (0.1, 0.7), (0.5, 0.12)))

    def show(self, ax: Any, colours: FloatArray, *lines: tuple[BoolArray, float]) -> None:
        """Draw an RGB image of the raster's shape. Each of `lines` marks pixels and gives their darkness."""
        image = colours[..., :3].astype(np.float32) * self._light[..., None]
        image[~self.raster.covered] = 1
        for marked, darkness in (*lines, (self._outline, 0.9)):
            image[marked] += darkness * (np.array(to_rgb(INK), dtype=np.float32) - image[marked])
        aspect = "auto" if self.is_stretched else "equal"
        ax.imshow((255 * image.clip(0, 1)).astype(np.uint8), extent=self.extent, origin="lower", aspect=aspect)
        ax.grid(False)
        if self.mesh.dim == 3:
            self._draw_axes(ax)
            return
        ax.set_xlabel(f"x ({self.unit})" + (", not to scale with y" if self.is_stretched else ""))
        ax.set_ylabel(f"y ({self.unit})")
        ax.use_sticky_edges = False
        ax.margins(0.015)

    def _draw_axes(self, ax: Any) -> None:
        ax.set_axis_off()
        left, right, bottom, top = self.extent
        length = 0.065 * max(right - left, top - bottom)
        origin = np.array([left - 0.2 * length, bottom + 0.2 * length])
        for name, direction in zip("xyz", self._axes[:2].T, strict=True):
            ax.plot(*np.transpose([origin, origin + length * direction]), color=MUTED, linewidth=1)
            ax.text(*origin + 1.3 * length * direction, name, color=MUTED, size=9, ha="center", va="center")
        ax.set_xlim(left - 1.6 * length, right + 0.2 * length)
        ax.set_ylim(bottom - 1.4 * length, top + 0.2 * length)
        sizes = " × ".join(f"{size:.4g}" for size in np.ptp(self.mesh.bounds, axis=0) / self.scale)
        ax.text(1, 0, f"{sizes} {self.unit}", transform=ax.transAxes, color=MUTED, size=8, ha="right", va="bottom")


def _camera(towards: tuple[float, ...]) -> FloatArray:
    forward = np.array(towards) / np.linalg.norm(towards)
    right = np.cross((0, 0, 1), forward)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(forward, right), forward])
