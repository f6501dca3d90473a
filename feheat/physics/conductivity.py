"""A material's conductivity as a field of tensors in the model's axes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, warn
from feheat.model.materials import Conductivity, Frame
from feheat.model.values import OutOfRange, Value
from feheat.physics.body_axes import BodyAxes

Part = tuple[Value, FloatArray | None]
"""A value times a constant 3 x 3 matrix; None stands for the identity."""
Rotation = Callable[[FloatArray], FloatArray]
"""From points to the frame's directions there, as the columns of (3, 3, cells, points)."""


@dataclass(frozen=True, eq=False)
class TensorField:
    parts: Sequence[Part]
    dim: int
    rotation: Rotation | None = None
    checked: bool = False
    """Whether entries off the diagonal vary, so that only evaluation can tell if it is positive definite."""

    @property
    def variables(self) -> frozenset[str]:
        return frozenset("x" if self.rotation else "").union(*(value.variables for value, _ in self.parts))

    def __call__(self, x: FloatArray | None, t: float = 0.0, T: FloatArray | None = None) -> FloatArray:
        """Shape (cells, points) if it is isotropic, else (dim, dim, cells, points); axes may have length 1."""
        tensor = self._sum([value(x, t, T) for value, _ in self.parts], x)
        if self.checked and np.linalg.eigvalsh(np.moveaxis(tensor, (0, 1), (-2, -1))).min() <= 0:
            key = self.parts[0][0].key.partition("[")[0]
            error = OutOfRange if "T" in self.variables else InputError
            raise error(f"{key} is not positive definite everywhere. Check the entries off the diagonal.")
        return tensor

    def slope(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self._sum([value.slope(x, t, T) for value, _ in self.parts], x)

    def _sum(self, numbers: list[FloatArray], x: FloatArray | None) -> FloatArray:
        if all(basis is None for _, basis in self.parts):
            return np.atleast_2d(sum(numbers))
        bases = (np.eye(3) if basis is None else basis for _, basis in self.parts)
        shares = (basis[..., None, None] * np.atleast_2d(own) for basis, own in zip(bases, numbers, strict=True))
        tensor = sum(shares, np.zeros(()))
        if self.rotation is not None:
            assert x is not None
            axes = self.rotation(x)[: self.dim]
            tensor = np.einsum("ib...,jb...->ij...", np.einsum("ia...,ab...->ib...", axes, tensor), axes)
        return tensor[: self.dim, : self.dim]

    def by_temperature(self) -> list[tuple["TensorField", Value]] | None:
        """The field as a sum of fields of position, each times a function of temperature; None if it is not."""
        if "T" not in self.variables:
            return None if "t" in self.variables else [(self, Value.of(1))]
        found: dict[object, tuple[list[Part], Value]] = {}
        for value, basis in self.parts:
            products = value.separate("T")
            if products is None or "t" in value.variables:
                return None
            for field, factor in products:
                found.setdefault(factor.formula, ([], factor))[0].append((field, basis))
        return [(replace(self, parts=parts, checked=False), factor) for parts, factor in found.values()]

    def blended(self, other: "TensorField", share: Value) -> "TensorField":
        """This field, turning into the other as the share goes from 0 to 1."""
        rest = Value.of(1) - share
        parts = [*((value * rest, basis) for value, basis in self.parts), *((v * share, b) for v, b in other.parts)]
        if all(basis is None for _, basis in parts):
            parts = [((parts[0][0] + parts[1][0]).within(self.parts[0][0].bounds), None)]
        return replace(
            self, parts=parts, rotation=self.rotation or other.rotation, checked=self.checked or other.checked
        )


def times(tensor: FloatArray, vector: FloatArray) -> FloatArray:
    """The product of an evaluated field with vectors (dim, cells, points)."""
    return tensor * vector if tensor.ndim == 2 else np.einsum("ij...,j...->i...", tensor, vector)


def tensor_field(
    given: Conductivity, frame: Frame | None, bodies: BodyAxes, symmetry: str | None, key: str
) -> TensorField:
    dim = bodies.dim
    if isinstance(given, Value):
        return TensorField([(given, None)], dim)
    axes = _axes(frame, bodies, symmetry, f"{key}.frame")
    needed = (
        3
        if callable(axes) and dim == 3
        else 2
        if callable(axes)
        else int(np.flatnonzero(axes[:dim].any(axis=0))[-1]) + 1
    )
    if len(given) < needed:
        order = " (r, theta, z)" if frame and frame.type == "cylindrical" else ""
        raise InputError(f"{key}.conductivity has {len(given)} directions, and this model needs {needed}{order}.")
    turned = np.eye(3) if callable(axes) else axes
    parts: list[Part] = []
    rows: Sequence[Value | tuple[Value, ...]] = given
    for i, row in enumerate(rows):
        for j, value in [(i, row)] if isinstance(row, Value) else list(enumerate(row[: i + 1])):
            basis = np.outer(turned[:, i], turned[:, j])
            parts.append((value, basis if i == j else basis + basis.T))
    checked = not isinstance(given[0], Value) and any(value.variables for value, _ in parts)
    return TensorField(parts, dim, axes if callable(axes) else None, checked)


def _axes(frame: Frame | None, bodies: BodyAxes, symmetry: str | None, key: str) -> FloatArray | Rotation:
    if frame is None:
        return np.eye(3)
    if frame.type == "cylindrical":
        if symmetry == "axial" and not frame.given("center", "axis"):
            return np.eye(3)[:, [0, 2, 1]]
        if symmetry or bodies.dim == 1 or (bodies.dim == 2 and frame.axis):
            raise InputError(
                f"{key}: a cylindrical frame needs a 2D or 3D model, or axial symmetry about the model's own axis."
            )
        return _cylindrical(frame, bodies, key)
    if (angle := frame.angle) is not None:
        return (lambda x: _about_z(np.radians(angle(x)))) if angle.variables else _about_z(np.radians(angle()))
    assert frame.axes is not None
    axes = np.array([np.pad(axis, (0, 3 - len(axis))) for axis in frame.axes[:3]])
    with np.errstate(invalid="ignore"):
        axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    if not 2 <= len(frame.axes) <= 3 or not np.allclose(axes @ axes.T, np.eye(len(axes)), atol=2e-3):
        raise InputError(f"{key}.axes: give two or three directions that are perpendicular to each other.")
    second = axes[1] - (axes[1] @ axes[0]) * axes[0]
    second /= np.linalg.norm(second)
    return np.column_stack([axes[0], second, np.cross(axes[0], second) if len(axes) == 2 else axes[2]])


def _about_z(angle: FloatArray) -> FloatArray:
    sine, cosine, zero = np.sin(angle), np.cos(angle), np.zeros_like(angle)
    return np.array([[cosine, -sine, zero], [sine, cosine, zero], [zero, zero, zero + 1]])


def _cylindrical(frame: Frame, bodies: BodyAxes, key: str) -> Rotation:
    axis = np.array(frame.axis or (0.0, 0.0, 1.0))
    if not axis.any():
        raise InputError(f"{key}.axis has no length. Give a direction, such as [0, 0, 1].")
    axis /= np.linalg.norm(axis)
    if isinstance(frame.center, str):
        centres, axes, _ = bodies.axes(axis if frame.axis else None)
    else:
        centres, axes = np.pad(frame.center or (), (0, 3 - len(frame.center or ())))[None], axis[None]
        if bodies.count > 1:
            middles, _, radii = bodies.axes(axis)
            if ((radii > 0) & (np.linalg.norm(np.cross(middles - centres, axis), axis=1) > radii)).any():
                warn(
                    f"{key} has one axis for {bodies.count} separate bodies, and some round ones lie wholly off it. "
                    'If each is wound about its own axis, set center = "each".'
                )
    firsts = np.eye(3)[np.abs(axes).argmin(axis=1)]
    seconds = np.cross(axes, firsts) / np.linalg.norm(np.cross(axes, firsts), axis=1, keepdims=True)
    fixed = np.array([np.cross(seconds, axes), seconds, axes]).transpose(2, 0, 1)

    def rotation(x: FloatArray) -> FloatArray:
        body = bodies.bodies_at(x) if len(centres) > 1 else np.zeros(1, dtype=int)
        directions, offsets = (
            fixed[:, :, body, None],
            -centres.T[:, body, None] + np.pad(x, [(0, 3 - len(x)), (0, 0), (0, 0)]),
        )
        along_first, along_second = ((directions[:, k] * offsets).sum(axis=0) for k in range(2))
        return np.einsum("ia...,ab...->ib...", directions, _about_z(np.arctan2(along_second, along_first)))

    return rotation
