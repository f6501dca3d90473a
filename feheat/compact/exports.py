"""A compact model in the files that other tools open."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from feheat.compact.model import CompactModel, FilmRange
from feheat.errors import InputError
from feheat.version import __version__

_ENDINGS = (".cir", ".fmu", ".npz", ".mat")


def identifiers(names: Sequence[str]) -> list[str]:
    """Return names of lower-case letters, digits and underscores that differ from one another, as SPICE needs them."""
    found: list[str] = []
    for name in names:
        plain = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40] or "unnamed"
        while plain in found:
            plain += f"_{len(found) + 1}"
        found.append(plain)
    return found


def model_name(path: Path) -> str:
    name = identifiers([path.stem])[0]
    return name if name[0].isalpha() else f"model_{name}"


def check_destination(path: Path) -> None:
    """Refuse a file that cannot be written, before the time that a solve takes."""
    if path.suffix.lower() not in _ENDINGS:
        raise InputError(f"The ending of {path} chooses the format. Give it one of {', '.join(_ENDINGS)}.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} cannot be written. Name a file in a folder that exists.")
    if path.suffix.lower() == ".fmu":
        from feheat.compact.fmu import compiler

        compiler()


def export_model(model: CompactModel, path: Path) -> None:
    check_destination(path)
    ending, file = path.suffix.lower(), io.BytesIO()
    if ending == ".cir":
        file.write("".join(f"{line}\n" for line in _subcircuit(model, model_name(path))).encode("ascii"))
    elif ending == ".fmu":
        from feheat.compact.fmu import write_fmu

        write_fmu(model, model_name(path), identifiers(model.outputs), file)
    elif ending == ".npz":
        np.savez_compressed(file, **_matrices(model))  # type: ignore[arg-type]
    else:
        from scipy.io import savemat

        cells = {key: a.astype(object) if a.dtype.kind == "U" and a.ndim else a for key, a in _matrices(model).items()}
        savemat(file, cells, oned_as="column")
    try:
        path.write_bytes(file.getvalue())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another file.") from None


def _matrices(model: CompactModel) -> dict[str, np.ndarray]:
    entries = {key: getattr(model, key) for key in ("A", "B", "C", "inputs", "outputs", "unpowered", "shortest_time")}
    entries |= {"D": np.zeros((len(model.outputs), len(model.inputs))), "power_unit": model.power_unit}
    if model.films:
        columns = zip(FilmRange._fields, zip(*model.films.values(), strict=True), strict=True)
        entries |= {"films": list(model.films)} | {f"film_{key}": column for key, column in columns}
    return {key: np.array(entry) for key, entry in entries.items()}


def load_model(path: Path) -> CompactModel:
    """Read the matrices that `export_model` wrote."""
    try:
        with np.load(path) as file:
            names = (tuple(file[key].tolist()) for key in ("inputs", "outputs"))
            films = {
                name: FilmRange(*(file[f"film_{key}"][index] for key in FilmRange._fields))
                for index, name in enumerate(file["films"].tolist() if "films" in file else ())
            }
            rest = file["unpowered"], float(file["shortest_time"]), str(file["power_unit"]), films
            return CompactModel(-np.diag(file["A"]), file["B"], file["C"], next(names), next(names), *rest)
    except (OSError, KeyError, ValueError, TypeError, EOFError, BadZipFile):
        raise InputError(f"{path} is missing, or is no compact model. Write one with `feheat export`.") from None


def _subcircuit(model: CompactModel, name: str) -> Iterator[str]:
    """Each mode is an RC cell. The currents of the pins drive the cells, and sums of their voltages drive the pins."""
    nodes, count = [f"t_{plain}" for plain in identifiers(model.outputs)], len(model.inputs)
    yield f"* A thermal model from feheat {__version__}. It holds for times from {model.shortest_time:g} s on."
    yield f"* One ampere into a pin is one {ascii(model.power_unit.replace('²', '2'))[1:-1]}."
    yield "* Volts over the ambient pin are the rise in kelvins. The cooling is inside: chain no heat sink to it."
    for index, (node, output) in enumerate(zip(nodes, model.outputs, strict=True)):
        role = "pin" if index < count else "inner node"
        yield f"* The {role} {node} is {output!a}, which is at {model.unpowered[index]:.6g} degC without power."
    yield f".subckt {name} {' '.join(nodes[:count])} ambient"
    for o, node in enumerate(nodes):
        yield from [f"Vin{o} {node} out{o} 0"] * (o < count)
        yield f"Eout{o} {f'out{o}' if o < count else node} ambient sum{o} 0 1"
        yield f"Rsum{o} sum{o} 0 1"
    for k, rate in enumerate(model.rates):
        size = np.abs(model.B[k]).max() or 1.0
        yield f"R{k} mode{k} 0 1"
        yield f"C{k} mode{k} 0 {1 / rate:.12e}"
        yield from (f"F{k}_{i} 0 mode{k} Vin{i} {gain / size:.12e}" for i, gain in enumerate(model.B[k]) if gain)
        yield from (f"G{k}_{o} 0 sum{o} mode{k} 0 {c * size / rate:.12e}" for o, c in enumerate(model.C[:, k]) if c)
    yield f".ends {name}"
