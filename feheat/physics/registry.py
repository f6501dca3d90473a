"""The table of physics modules, and the refusals that follow from their declarations."""

from feheat.errors import InputError
from feheat.model.case import Case
from feheat.physics.declarations import Features, PhysicsModule
from feheat.physics.modules.ablation import RecedingFaces
from feheat.physics.modules.advection import MovingMaterials
from feheat.physics.modules.capacity import HeatStorage
from feheat.physics.modules.cavities import Cavities
from feheat.physics.modules.conduction import Conduction
from feheat.physics.modules.contact import Contacts
from feheat.physics.modules.controllers import Controllers
from feheat.physics.modules.convection import FilmCorrelations, SurfaceConvection
from feheat.physics.modules.joule import JouleHeating
from feheat.physics.modules.nodes import LumpedNodes
from feheat.physics.modules.prescribed import FixedTemperature, PeriodicPairs, SurfaceFlux, SurfacePower
from feheat.physics.modules.radiation import Enclosures, SurfaceRadiation
from feheat.physics.modules.settings import RunSettings
from feheat.physics.modules.sources import Sources
from feheat.physics.modules.streams import Streams
from feheat.physics.modules.thin_layer import ThinLayers
from feheat.physics.modules.user_forms import UserForms

MODULES: list[PhysicsModule] = [
    Conduction(),
    HeatStorage(),
    Cavities(),
    MovingMaterials(),
    Contacts(),
    PeriodicPairs(),
    FixedTemperature(),
    SurfaceFlux(),
    SurfacePower(),
    SurfaceConvection(),
    SurfaceRadiation(),
    Enclosures(),
    RecedingFaces(),
    ThinLayers(),
    Sources(),
    LumpedNodes(),
    Streams(),
    FilmCorrelations(),
    JouleHeating(),
    Controllers(),
    UserForms(),
    RunSettings(),
]


def features_of(case: Case) -> Features:
    """The features of a resolved case."""
    return Features(feature for module in MODULES for feature in module.features(case))


def require_compatible(case: Case, features: Features) -> None:
    """Refuse features that exclude each other, and conditions that no module has declared."""
    for other in features:
        for feature, reason in features.excluding(other.traits):
            raise InputError(f"{other.key} cannot be combined with {feature.title}. {reason}")
    for name, boundary in case.boundaries.items():
        for key in set(boundary.conditions) - {feature.path[2] for feature in features.under("boundaries", name)}:
            raise InputError(f"No physics module declares boundaries.{name}.{key}. List its module in the registry.")
