"""The objects behind `feheat.__all__`."""

# ruff: noqa: F401
from feheat.api.compact import compact_model
from feheat.api.matrices import Matrices, assemble
from feheat.api.result import Result, load_result
from feheat.api.solving import solve
from feheat.api.state_space import StateSpace, state_space
from feheat.compact.model import CompactModel
from feheat.errors import Cancelled, ConvergenceError, FeheatError, FeheatWarning, InputError
from feheat.model.boards import Board, BoardLayer, Package, Vias
from feheat.model.case import Case
from feheat.model.conditions import (
    Ablation,
    Boundary,
    Contact,
    Convection,
    Form,
    GapRadiation,
    Initial,
    PeriodicPair,
    Radiation,
    Source,
    ThinLayer,
)
from feheat.model.correlations import Correlation
from feheat.model.fire import FireResistance, ParametricFire
from feheat.model.loading import load
from feheat.model.materials import Frame, Liquid, Material, Melting
from feheat.model.procedures import Controller, Exposure, Stage
from feheat.model.settings import (
    Accuracy,
    Analysis,
    Check,
    Design,
    Flanking,
    Limits,
    MeshOptions,
    Output,
    Probe,
    Profile,
    Refinement,
    Stress,
    Support,
    WindowFrame,
)
from feheat.model.shapes import (
    Box,
    CadFile,
    CompositeWall,
    Cylinder,
    FaceRule,
    Geometry,
    Hole,
    Layer,
    Part,
    Parts,
    Pattern,
    PerforatedRectangle,
    Prism,
    Repeat,
    Rotation,
    Sphere,
)
from feheat.model.study import Study
from feheat.model.systems import Link, Node, Stream
from feheat.model.tables import NamedTable
from feheat.model.weather import Outdoors, Weather
from feheat.studies import StudyResult, run_study
