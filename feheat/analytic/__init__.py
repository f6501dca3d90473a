"""Exact solutions of heat conduction, independent of the finite-element code. See docs/exact-solutions.md."""

from feheat.analytic.ablation import AblatingSlab
from feheat.analytic.angular import Sector, SphereUnderUnevenFlux, Tube
from feheat.analytic.bimetal import BimetalStrip
from feheat.analytic.bodies import Cylinder, Slab, Sphere
from feheat.analytic.conditions import Contact, Face, History
from feheat.analytic.half_spaces import HalfSpace, HalfSpacesInContact, HeatWave
from feheat.analytic.melting import NeumannProblem
from feheat.analytic.moving import OrbitingSource, Regenerator
from feheat.analytic.nonlinear import FrankKamenetskiiSlab, KirchhoffWall, SurfaceIgnition
from feheat.analytic.perforated import PerforatedSquare
from feheat.analytic.periodic import PeriodicWall, SoilLayer, SoilReadings
from feheat.analytic.prisms import EllipticPrism, TriangularPrism
from feheat.analytic.products import Box, ShortCylinder
from feheat.analytic.radiation import (
    AngledStrips,
    CoaxialDiscs,
    ConcentricEnclosure,
    ParallelRectangles,
    ParallelStrips,
    PerpendicularRectangles,
)
from feheat.analytic.rectangles import Iso10211Case1, RectangleWithSource, ThickFin
from feheat.analytic.stack import Layer
from feheat.analytic.walls import LayeredWall

__all__ = [
    "AblatingSlab",
    "AngledStrips",
    "BimetalStrip",
    "Box",
    "CoaxialDiscs",
    "ConcentricEnclosure",
    "Contact",
    "Cylinder",
    "EllipticPrism",
    "Face",
    "FrankKamenetskiiSlab",
    "HalfSpace",
    "HalfSpacesInContact",
    "HeatWave",
    "History",
    "Iso10211Case1",
    "KirchhoffWall",
    "Layer",
    "LayeredWall",
    "NeumannProblem",
    "OrbitingSource",
    "ParallelRectangles",
    "ParallelStrips",
    "PerforatedSquare",
    "PeriodicWall",
    "PerpendicularRectangles",
    "RectangleWithSource",
    "Regenerator",
    "Sector",
    "ShortCylinder",
    "Slab",
    "SoilLayer",
    "SoilReadings",
    "Sphere",
    "SphereUnderUnevenFlux",
    "SurfaceIgnition",
    "ThickFin",
    "TriangularPrism",
    "Tube",
]
