"""A request for the first mesh of a case, with the ways to survey a coarse mesh for it."""

from collections.abc import Callable
from typing import NamedTuple

from feheat.geometry.drawing import Drawing
from feheat.geometry.face_rules import with_ruled_faces
from feheat.geometry.features import MeshFeatures, features_of
from feheat.geometry.places import Places
from feheat.geometry.scales import Scales
from feheat.geometry.sizing import Sizing
from feheat.geometry.spots import Fineness
from feheat.geometry.switches import Switches, switches_of
from feheat.geometry.worker import CadSource
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case


class MeshRequest(NamedTuple):
    case: Case
    scales: Scales
    sizing: Sizing
    level: int
    with_gmsh: Callable[[Drawing | CadSource, Sizing], Mesh]

    def fineness(self, level: float, dim: int) -> Fineness:
        """Return the fineness at this level above the middle one, for the case's order and size factor."""
        return Fineness.of(level, dim, self.sizing.order, self.sizing.factor)

    def places(self, mesh: Mesh) -> Places:
        rules = {name: rule for name, rule in self.case.faces.items() if name not in mesh.faces}
        return Places(self.case, with_ruled_faces(mesh, rules))

    def switches(self, mesh: Mesh) -> Switches:
        return switches_of(self.places(mesh), self.scales)

    def features(self, mesh: Mesh, switches: Switches) -> MeshFeatures:
        return features_of(self.places(mesh), self.scales, switches.followed)
