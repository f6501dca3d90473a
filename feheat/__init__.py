"""Finite-element heat conduction. The names in `__all__` and `feheat.analytic` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from feheat.version import __version__

if TYPE_CHECKING:
    from feheat.public import *  # noqa: F403

__all__ = [  # noqa: F405
    "Ablation", "Accuracy", "Analysis", "Board", "BoardLayer", "Boundary", "Box", "CadFile", "Cancelled", "Case",
    "Check", "CompactModel", "CompositeWall", "Contact", "Controller", "Convection", "ConvergenceError", "Correlation",
    "Cylinder", "Design", "Exposure", "FaceRule", "FeheatError", "FeheatWarning", "FireResistance", "Flanking", "Form",
    "Frame", "GapRadiation", "Geometry", "Hole", "Initial", "InputError", "Layer", "Limits", "Link", "Liquid",
    "Material", "Matrices", "Melting", "MeshOptions", "NamedTable", "Node", "Outdoors", "Output", "Package",
    "ParametricFire", "Part", "Parts", "Pattern", "PerforatedRectangle", "PeriodicPair", "Prism", "Probe", "Profile",
    "Radiation", "Refinement", "Repeat", "Result", "Rotation", "Source", "Sphere", "Stage", "StateSpace", "Stream",
    "Stress", "Study", "StudyResult", "Support", "ThinLayer", "Vias", "Weather", "WindowFrame", "__version__",
    "analytic", "assemble", "compact_model", "load", "load_result", "run_study", "solve", "state_space",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    """Names load on first use, so that `feheat --help` and the meshing process start at once."""
    if name not in __all__:
        raise AttributeError(f"module 'feheat' has no attribute '{name}'")
    return import_module("feheat.analytic") if name == "analytic" else getattr(import_module("feheat.public"), name)


def __dir__() -> list[str]:
    return list(__all__)
