"""result.h5: a whole record in one file."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from feheat.arrays import IntArray
from feheat.errors import InputError
from feheat.histories import TimeSeries
from feheat.mesh.cells import cell_type
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.results.fields import Fields, LowRankSeries, Scene, Series, Stored
from feheat.results.record import RESULT_FORMAT, Line, RunData

ARCHIVE = "result.h5"


def write_archive(record: RunData, path: Path) -> None:
    # Through a Python file, a full disk is an ordinary OSError.
    with path.open("w+b") as raw, h5py.File(raw, "w") as file:
        file.attrs["format"] = RESULT_FORMAT
        _write_record(file, record)


def _write_record(file: h5py.Group, record: RunData) -> None:
    file["summary"], file["inputs"] = json.dumps(record.summary), json.dumps(record.inputs)
    for index, scene in enumerate(record.fields.scenes):
        _write_scene(file.create_group(f"scenes/{index}"), scene)
    for group, series in _entries(file, "series", record.fields.series):
        if isinstance(series, LowRankSeries):
            group["shapes"], group["weights"] = series.shapes, series.weights
        for frame in range(0 if isinstance(series, LowRankSeries) else len(series)):
            group[str(frame)] = series[frame]
    for group, line in _entries(file, "profiles", record.profiles):
        group["points"], group["temperatures"] = line
    if record.fine is not None:
        times, values = record.fine
        file["fine/paths"], file["fine/values"] = json.dumps(list(values)), np.array([times, *values.values()])
    if record.at_peak is not None:
        _write_record(file.create_group("at_peak"), record.at_peak)


def read_archive(path: Path) -> RunData:
    try:
        with h5py.File(path, "r") as file:
            if (version := int(file.attrs["format"])) > RESULT_FORMAT:
                raise InputError(
                    f"{path} has format {version}, and this feheat reads up to {RESULT_FORMAT}. Upgrade feheat."
                )
            return _read_record(file)
    except FileNotFoundError:
        raise InputError(f"There is no result at {path}. Give the folder that a run or Result.save wrote.") from None
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise InputError(f"{path} is damaged, or is not a feheat result ({error}). Run the case again.") from None


def _read_record(file: h5py.Group) -> RunData:
    scenes = [_read_scene(file[f"scenes/{index}"]) for index in range(len(file["scenes"]))]
    series = {name: _read_series(group) for name, group in _named(file["series"])}
    profiles = {name: Line(group["points"][()], group["temperatures"][()]) for name, group in _named(file["profiles"])}
    summary, inputs = json.loads(file["summary"][()]), json.loads(file["inputs"][()])
    fine = _read_history(file["fine"]) if "fine" in file else None
    at_peak = _read_record(file["at_peak"]) if "at_peak" in file else None
    return RunData(summary, Fields(scenes, series), profiles, inputs, fine=fine, at_peak=at_peak)


def _entries(parent: h5py.Group, key: str, named: Mapping[str, Any]) -> list[tuple[h5py.Group, Any]]:
    """Users' names may hold any character, so groups are numbered and carry their names."""
    group = parent.create_group(key)
    group["names"] = json.dumps(list(named))
    return [(group.create_group(str(index)), entry) for index, entry in enumerate(named.values())]


def _named(group: h5py.Group) -> list[tuple[str, h5py.Group]]:
    return [(name, group[str(index)]) for index, name in enumerate(json.loads(group["names"][()]))]


def _write_scene(group: h5py.Group, scene: Scene) -> None:
    mesh = scene.mesh
    group["points"] = mesh.points
    for own, nodes in _entries(group, "blocks", {block.type.name: block.nodes for block in mesh.blocks}):
        own["nodes"] = nodes
    sets = {"regions": mesh.regions, "faces": mesh.faces}
    for key, named in (sets | {key: getattr(scene, key) for key in ("materials", "boundaries", "contacts")}).items():
        for own, members in _entries(group, key, named):
            own["members"] = members.astype(np.int32 if members.max(initial=0) < 2**31 else np.int64)


def _read_scene(group: h5py.Group) -> Scene:
    def sets(key: str) -> dict[str, IntArray]:
        return {name: own["members"][()].astype(np.int64) for name, own in _named(group[key])}

    blocks = tuple(CellBlock(cell_type(name), own["nodes"][()]) for name, own in _named(group["blocks"]))
    mesh = Mesh(group["points"][()], blocks, sets("regions"), sets("faces"))
    return Scene(mesh, sets("materials"), sets("boundaries"), sets("contacts"))


def _read_history(group: h5py.Group) -> TimeSeries:
    times, *rows = group["values"][()]
    return TimeSeries(times, dict(zip(map(tuple, json.loads(group["paths"][()])), rows, strict=True)))


def _read_series(group: h5py.Group) -> Series:
    if "shapes" in group:
        return LowRankSeries(group["shapes"][()], group["weights"][()])
    series = Stored()
    for frame in range(len(group)):
        series.append(group[str(frame)][()])
    return series
