"""Nodal fields over the reported times, and the mesh that they live on."""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import IO, NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import FeheatError, InputError, suggest
from feheat.mesh.mesh import Mesh

_IN_MEMORY = 200_000_000
"""Bytes of one series, beyond which its frames go to a temporary file."""


class Series(ABC):
    """One array for each frame: (nodes,) or (nodes, components)."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, frame: int) -> FloatArray: ...


class _OnDisk(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype


class Stored(Series):
    def __init__(self, *frames: FloatArray) -> None:
        self._frames: list[FloatArray | _OnDisk] = []
        self._bytes = 0
        self._file: IO[bytes] | None = None
        for frame in frames:
            self.append(frame)

    def append(self, frame: FloatArray) -> None:
        self._bytes += frame.nbytes
        if self._bytes <= _IN_MEMORY or not self._frames:
            self._frames.append(frame)
            return
        try:
            self._file = self._file or tempfile.TemporaryFile(prefix="feheat-")  # noqa: SIM115 (it lives with the series)
            offset = self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(frame).data)
            self._file.flush()
        except OSError as error:
            raise FeheatError(
                f"Cannot keep the fields in {tempfile.gettempdir()}: {error.strerror}. "
                "Report fewer times, or set TMPDIR to a folder with more room."
            ) from None
        self._frames.append(_OnDisk(offset, frame.shape, frame.dtype))

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, frame: int) -> FloatArray:
        kept = self._frames[frame]
        if not isinstance(kept, _OnDisk):
            return kept
        assert self._file is not None
        array = np.empty(kept.shape, kept.dtype)
        self._file.seek(kept.offset)
        self._file.readinto(array.data)  # type: ignore[attr-defined]
        return array

    def __reduce__(self) -> tuple[type, tuple[FloatArray, ...]]:
        return Stored, tuple(self[frame] for frame in range(len(self)))


@dataclass
class LowRankSeries(Series):
    """Frames that are rebuilt on demand from a few shapes."""

    shapes: FloatArray
    """(shapes, nodes) or (shapes, nodes, components)."""
    weights: FloatArray
    """(frames, shapes)."""

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, frame: int) -> FloatArray:
        return np.tensordot(self.weights[frame].astype(self.shapes.dtype), self.shapes, 1)


@dataclass(frozen=True, eq=False)
class Scene:
    """A mesh on which each material has its own nodes, so that flux and stress can jump between materials."""

    mesh: Mesh
    materials: Mapping[str, IntArray]
    """Cells."""
    boundaries: Mapping[str, IntArray]
    """Sides."""
    contacts: Mapping[str, IntArray]
    """The first sides."""

    def material_numbers(self) -> IntArray:
        numbers = np.zeros(self.mesh.cell_count, dtype=np.int32)
        for number, cells in enumerate(self.materials.values()):
            numbers[cells] = number
        return numbers


@dataclass
class Fields:
    scenes: list[Scene] = field(default_factory=list)
    """One for all frames, or one for each where the body changes its shape."""
    series: dict[str, Series] = field(default_factory=dict)
    """By name, such as "temperature" or "heat_flux". A series of one frame holds for all."""

    @property
    def frame_count(self) -> int:
        return len(self.series["temperature"])

    def scene(self, frame: int = -1) -> Scene:
        return self.scenes[frame if len(self.scenes) > 1 else 0]

    def values(self, name: str, frame: int = -1) -> FloatArray:
        if name not in self.series:
            raise InputError(f"The result has no field '{name}'. {suggest(name, self.series, 'fields')}")
        series = self.series[name]
        return series[frame if len(series) > 1 else 0]
