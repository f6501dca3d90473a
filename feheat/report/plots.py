"""Pictures of a field on its mesh, and of a mesh with its groups."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.mesh.mesh import Mesh
from feheat.report.page import COLOURS, INK, MUTED, literal, new_figure, png_bytes
from feheat.report.raster import changes
from feheat.report.scalars import Scalar, frame_label, scalar_named
from feheat.report.skin import DrawnSurface
from feheat.report.tables import beside
from feheat.report.view import BACK, FRONT, View, length_unit
from feheat.results.fields import Scene
from feheat.results.record import RunData

_PALE = ("#dfe4ea", "#f1e2c0", "#c9dfcd", "#e6cfdc", "#c6d8ee", "#eccfbd", "#d6d0ec", "#e3e8bb", "#bcc3cb", "#bfe3e3")
_LONGEST_LEGEND = 16
_TALL = 1.6
"""A picture with this height to its width has no room for two titles side by side."""
Groups = Mapping[str, IntArray]


def _axes_for(view: View | None) -> Any:
    if view and view.aspect > _TALL:
        return new_figure(4.2, 6.0)[1]
    return new_figure(7.2, float(np.clip(5.6 * view.aspect + 0.9, 2.6, 5.0)) if view else 3.4)[1]


def along_line(mesh: Mesh, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Positions and values that trace a field through a 1D mesh, with its jumps; NaN marks a gap."""
    block = mesh.blocks[0]
    nodes = block.nodes[np.argsort(mesh.points[block.nodes[:, 0], 0])]
    weights = block.type.values(np.linspace(0, 1, 7 if len(nodes) < 500 else 2)[None])
    x, y = mesh.points[nodes, 0] @ weights, values[nodes] @ weights
    gaps = (np.flatnonzero(x[1:, 0] - x[:-1, -1] > 1e-9 * mesh.diameter) + 1) * x.shape[1]
    return np.insert(x.ravel(), gaps, np.nan), np.insert(y.ravel(), gaps, np.nan)


def plot_field(record: RunData, name: str = "temperature", frame: int = -1, ax: Any = None) -> Any:
    """Draw one frame of a field, on a new figure by default, and return the axes."""
    scalar, scene = scalar_named(record, name), record.fields.scene(frame)
    return draw_field(record, scalar, frame, View(scene.mesh) if scene.mesh.dim > 1 else None, ax)


def draw_field(record: RunData, scalar: Scalar, frame: int, view: View | None, ax: Any = None) -> Any:
    """As `plot_field`, with a view that serves many pictures. A 1D model has none."""
    scene, values = record.fields.scene(frame), scalar.values(record, frame)
    ax = _axes_for(view) if ax is None else ax
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    if len(record.fields.series[scalar.field]) > 1 or record.summary["analysis"] != "periodic":
        ax.set_title(frame_label(record, frame), loc="left", size=10, color=INK)
    if view is None:
        scale, unit = length_unit(scene.mesh)
        x, y = along_line(scene.mesh, values)
        shade_layers(ax, scene.mesh, scene.materials)
        ax.plot(x / scale, y, color=COLOURS[0], linewidth=1.8)
        ax.set(xlabel=f"x ({unit})", ylabel=scalar.title)
        return ax
    if record.summary["analysis"] == "modes":
        low, high = -max(-low, high), max(-low, high)
    else:
        extremes = f"{beside(low, high)} to {beside(high, low)} {scalar.unit}"
        if view.aspect > _TALL:
            ax.set_title(f"{ax.get_title('left')}\n{extremes}".strip(), size=9, color=INK)
            ax.set_title("", loc="left")
        else:
            ax.set_title(extremes, loc="right", size=9, color=MUTED)
    levels = _levels(low, high)
    palette = colormaps[scalar.colours](np.linspace(0.02, 0.98, len(levels) - 1))[:, :3].astype(np.float32)
    image = view.raster.interpolate(view.skin.sample(values))
    # The nudge keeps round-off from speckling a face that is held at one of the levels.
    bands = np.nan_to_num((image - levels[0]) / (levels[1] - levels[0]) + 1e-4).clip(0, len(palette) - 1).astype(int)
    colours = palette[bands]
    colours[np.isnan(image)] = 0.85
    materials = view.of_faces(scene.material_numbers()[view.skin.cells])
    view.show(ax, colours, (changes(bands), 0.16), (changes(materials), 0.7))
    mappable = ScalarMappable(BoundaryNorm(levels, len(palette)), ListedColormap(palette))
    bar = ax.figure.colorbar(mappable, ax=ax, label=scalar.title, shrink=0.9, pad=0.03, aspect=24)
    if view.aspect > _TALL:
        ax.set_anchor("C")  # the colour bar would pull a narrow picture to the right
    bar.set_ticks(levels[:: 1 + len(levels) // 11])
    bar.minorticks_off()
    bar.outline.set_linewidth(0.5)
    bar.ax.tick_params(labelsize=9)
    return ax


def _levels(low: float, high: float) -> FloatArray:
    """Round, evenly spaced values that span the range. A field that is uniform to round-off gets one band."""
    if high - low <= 1e-7 * max(abs(low), abs(high)):
        return (low + high) / 2 + (1e-3 * abs(high) or 1.0) * np.array([-1.5, -0.5, 0.5, 1.5])
    inset = 1e-3 * (high - low)
    return np.asarray(MaxNLocator(20, steps=[1, 2, 2.5, 5, 10]).tick_values(low + inset, high - inset))


def shade_layers(ax: Any, mesh: Mesh, regions: Groups, *, is_named: bool = True) -> None:
    """The regions of a 1D mesh, as bands behind a plot."""
    scale = length_unit(mesh)[0]
    for (name, cells), colour in zip(regions.items(), cycle(_PALE)):
        ends = np.sort(mesh.points[mesh.blocks[0].nodes[cells, :2], 0], axis=0) / scale
        breaks = np.flatnonzero(ends[1:, 0] - ends[:-1, 1] > 1e-9 * mesh.diameter / scale)
        for start, end in zip(ends[np.r_[0, breaks + 1], 0], ends[np.r_[breaks, -1], 1], strict=True):
            ax.axvspan(start, end, color=colour, alpha=0.6, linewidth=0, zorder=0)
            share, label = (end - start) * scale / mesh.diameter, literal(name, 20)
            if is_named and len(regions) > 1 and share > 0.025:
                style = {"size": 8, "color": MUTED, "ha": "center", "rotation": 90 * (share < 0.014 * len(label))}
                ax.text((start + end) / 2, 0.02, label, transform=ax.get_xaxis_transform(), va="bottom", **style)


def draw_scene(scene: Scene, ax: Any = None) -> Any:
    """Draw the mesh with its materials, boundaries and contacts, and return the axes.

    A new figure shows a 3D model from two sides.
    """
    contacts = {f"{name}: contact": sides for name, sides in scene.contacts.items()}
    return _draw_mesh(scene.mesh, scene.materials, {**scene.boundaries, **contacts}, ax)


def draw_materials(view: View, materials: Groups) -> tuple[Any, list[Any]]:
    """Draw the materials of a 2D model without its cells. Return the axes, and the entries of a legend."""
    ax = new_figure(8.0, float(np.clip(7 * view.aspect + 1.6, 3.2, 7.0)))[1]
    numbers = view.of_faces(_region_numbers(view.mesh, materials))
    view.show(ax, _palette(_PALE, numbers), (changes(numbers), 0.8))
    named = zip(list(materials)[:_LONGEST_LEGEND], cycle(_PALE))
    return ax, [Patch(facecolor=fill, edgecolor=MUTED, linewidth=0.5, label=literal(name, 40)) for name, fill in named]


def draw_groups(mesh: Mesh, path: str | Path) -> None:
    """Write a PNG picture of a mesh's regions and faces. Where groups overlap, the smaller lies on top."""
    regions, faces = (
        dict(
            sorted(
                ((name, members) for name, members in groups.items() if len(members)), key=lambda item: -len(item[1])
            )
        )
        for groups in (mesh.regions, mesh.faces)
    )
    if mesh.dim == 3:
        figure, axes = new_figure(9.5, 7.5, 2, 2)
        _draw_solid(mesh, regions, {}, axes[0])
        _draw_solid(mesh, {}, faces, axes[1])
        _add_legend(axes[0, 1], mesh, regions, {})
        _add_legend(axes[1, 1], mesh, {}, faces)
    else:
        figure = _draw_mesh(mesh, regions, faces, None).figure
    try:
        Path(path).write_bytes(png_bytes(figure))
    except OSError as error:
        raise InputError(f"Cannot write the picture {path}: {error.strerror}. Choose another file.") from None


def _draw_mesh(mesh: Mesh, regions: Groups, faces: Groups, ax: Any) -> Any:
    if mesh.dim == 3:
        axes = new_figure(9.0, 3.5, 1, 2)[1] if ax is None else [ax]
        _draw_solid(mesh, regions, faces, axes)
        _add_legend(axes[-1], mesh, regions, faces)
        return axes[0]
    if mesh.dim == 2:
        view = View(mesh, pixels=900)
        ax = _axes_for(view) if ax is None else ax
        _draw_section(view, regions, faces, ax)
    else:
        ax = new_figure(7.2, max(1.6, 0.22 * min(len(regions) + len(faces), _LONGEST_LEGEND)))[1] if ax is None else ax
        _draw_line(mesh, regions, faces, ax)
    _add_legend(ax, mesh, regions, faces)
    return ax


def _palette(names: tuple[str, ...], numbers: IntArray) -> FloatArray:
    """A colour for each number, and a light grey for -1."""
    colours = np.array([*map(to_rgb, names), (0.93, 0.93, 0.93)], dtype=np.float32)
    return colours[np.where(numbers < 0, -1, numbers % len(names))]


def _region_numbers(mesh: Mesh, regions: Groups) -> IntArray:
    numbers = np.full(mesh.cell_count, -1)
    for index, cells in enumerate(regions.values()):
        numbers[cells] = index
    return numbers


def _draw_solid(mesh: Mesh, regions: Groups, faces: Groups, axes: Any) -> None:
    skin = DrawnSurface(mesh)
    of_region, of_face = _region_numbers(mesh, regions)[skin.cells], np.full(len(skin.sides), -1)
    for index, sides in enumerate(faces.values()):
        of_face[np.isin(skin.sides, sides)] = index
    colours = np.where(of_face[:, None] < 0, _palette(_PALE, of_region), 0.25 + 0.75 * _palette(COLOURS, of_face))
    for ax, towards in zip(axes, (FRONT, BACK), strict=False):
        view = View(mesh, skin, towards, pixels=750)
        borders = changes(view.of_faces(of_region)) | changes(view.of_faces(of_face))
        view.show(ax, colours[view.faces], view.cell_edges(), (borders, 0.8))


def _draw_section(view: View, regions: Groups, faces: Groups, ax: Any) -> None:
    mesh = view.mesh
    numbers = view.of_faces(_region_numbers(mesh, regions))
    view.show(ax, _palette(_PALE, numbers), view.cell_edges(), (changes(numbers), 0.8))
    for sides, colour in zip(faces.values(), cycle(COLOURS)):
        for block, _ in mesh.side_blocks(sides):
            weights = block.type.values(np.append(np.linspace(0, 1, 5), np.nan)[None])
            x, y = ((axis[block.nodes] @ weights).ravel() / view.scale for axis in mesh.points.T)
            ax.plot(x, y, color=colour, linewidth=2.4, solid_capstyle="round", clip_on=False)


def _draw_line(mesh: Mesh, regions: Groups, faces: Groups, ax: Any) -> None:
    scale, unit = length_unit(mesh)
    shade_layers(ax, mesh, regions, is_named=False)
    corners = np.unique(mesh.points[mesh.blocks[0].nodes[:, :2], 0]) / scale
    ax.plot(corners, np.zeros(len(corners)), "|", color=MUTED, markersize=14, markeredgewidth=0.7)
    for sides, colour in zip(faces.values(), cycle(COLOURS)):
        ax.vlines(mesh.points[mesh.nodes_of_sides(sides), 0] / scale, -1, 1, color=colour, linewidth=2.4)
    ax.set(xlabel=f"x ({unit})", yticks=[], ylim=(-1, 1))
    ax.spines["left"].set_visible(False)
    ax.grid(False)


def _add_legend(ax: Any, mesh: Mesh, regions: Groups, faces: Groups) -> None:
    handles: list[Any] = [
        Patch(facecolor=colour, edgecolor=MUTED, linewidth=0.5, label=literal(name, 40))
        for name, colour in zip(regions, cycle(_PALE))
    ]
    handles += [
        Line2D([], [], color=colour, linewidth=7 if mesh.dim == 3 else 2.4, label=literal(name, 40))
        for name, colour in zip(faces, cycle(COLOURS))
    ]
    if len(handles) > _LONGEST_LEGEND:
        handles[_LONGEST_LEGEND - 1 :] = [Patch(color="none", label=f"and {len(handles) - _LONGEST_LEGEND + 1} more")]
    if handles:
        ax.legend(handles=handles, loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False, fontsize=9)
