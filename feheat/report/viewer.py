"""The data of the interactive field, which templates/viewer.js draws."""

import base64
from importlib.resources import files
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from feheat.arrays import FloatArray
from feheat.report.page import TEMPLATES
from feheat.report.scalars import Scalar, frame_label, scalars_of, spaced
from feheat.report.simplified import Simplified, simplify
from feheat.report.view import is_slender, length_unit
from feheat.results.record import RunData

_MOST_NODES = {1: 2_000, 2: 40_000, 3: 30_000}
_MOST_VALUES = 1_500_000
"""In all frames of all fields. Each takes under three bytes of the page."""
_MOST_FRAMES, _MOST_SCENES = 100, 12
_NO_VALUE = 65535
_LEFT_OUT = ("heat_flux.", "displacement.", "principal_stress.2")


def viewer_scripts() -> list[str]:
    """plotly.js, and the code that drives it."""
    paths = (files("plotly") / "package_data" / "plotly.min.js", TEMPLATES / "viewer.js")
    return [path.read_text(encoding="utf-8") for path in paths]


def viewer_data(record: RunData) -> dict[str, Any]:
    fields, first = record.fields, record.fields.scene(0).mesh
    left_out = _LEFT_OUT + (("stress.yz", "stress.xz") if first.dim < 3 else ())
    scalars = [scalar for name, scalar in scalars_of(record).items() if not name.startswith(left_out)]
    if len(fields.scenes) > 1:
        frames = spaced(fields.frame_count, _MOST_FRAMES if first.dim == 1 else _MOST_SCENES)
        most = _MOST_NODES[first.dim] // (1 if first.dim == 1 else min(len(frames), 6))
        scenes = [fields.scene(frame) for frame in frames]
        meshes = [simplify(scene, most) for scene in scenes]
    else:
        scenes, meshes = fields.scenes, [simplify(fields.scenes[0], _MOST_NODES[first.dim])]
        per_frame = len(meshes[0].nodes) * sum(len(fields.series[scalar.field]) > 1 for scalar in scalars)
        frames = spaced(fields.frame_count, int(np.clip(_MOST_VALUES // max(per_frame, 1), 2, _MOST_FRAMES)))
    scale, unit = length_unit(first)
    origin = first.bounds[0]
    shown = [_field(record, scalar, frames, meshes) for scalar in scalars]
    return {
        "dim": first.dim,
        "unit": unit,
        "origin": (origin / scale).tolist(),
        "stretched": is_slender(first),
        "modes": record.summary["analysis"] == "modes",
        "thinned": any(mesh.is_thinned for mesh in meshes),
        "frames": [frame_label(record, frame) for frame in frames],
        "scenes": [
            {
                "points": _packed((scene.mesh.points[mesh.nodes] - origin) / scale, "<f4"),
                "wide": (wide := len(mesh.nodes) > 65535),
                "cells": _packed(mesh.cells, "<u4" if wide else "<u2"),
                "surface": _packed(mesh.surface, "<u4" if wide else "<u2"),
            }
            for scene, mesh in zip(scenes, meshes, strict=True)
        ],
        "fields": shown,
        "fades": _fades(shown[0]["frames"]),
    }


def _fades(frames: list[dict[str, Any]]) -> bool:
    """Whether the last frame would be of one colour on the scale of them all."""
    span = max(packed["high"] for packed in frames) - min(packed["low"] for packed in frames)
    return bool(frames[-1]["high"] - frames[-1]["low"] < 0.1 * span)


def _packed(array: Any, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(array, dtype=dtype).data).decode()


def _field(record: RunData, scalar: Scalar, frames: list[int], meshes: list[Simplified]) -> dict[str, Any]:
    shown = frames if len(record.fields.series[scalar.field]) > 1 else frames[-1:]
    nodes = [mesh.nodes for mesh in meshes] if len(meshes) > 1 else [meshes[0].nodes] * len(shown)
    return {
        "title": scalar.title,
        "unit": scalar.unit,
        "colours": [[stop, to_hex(colormaps[scalar.colours](stop))] for stop in np.linspace(0, 1, 17).tolist()],
        "frames": [_quantised(scalar.values(record, frame, kept)) for frame, kept in zip(shown, nodes, strict=True)],
    }


def _quantised(values: FloatArray) -> dict[str, Any]:
    finite = np.isfinite(values)
    low, high = (float(values[finite].min()), float(values[finite].max())) if finite.any() else (0.0, 0.0)
    steps = np.rint((values - low) * ((_NO_VALUE - 1) / (high - low) if high > low else 0.0))
    return {"low": low, "high": high, "steps": _packed(np.where(finite, steps, _NO_VALUE), "<u2")}
