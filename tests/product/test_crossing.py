"""Random cases across the features: each balances its energy, and is unchanged by units, rotation and numbering."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from mapped_grids import SOLID_TYPES, grid, wavy
from scipy.spatial.transform import Rotation

import feheat as fh
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.numbering import with_cells, with_nodes

SEEDS = range(48)


class Draw:
    """One random case, which can be written in any temperature unit and turned in space."""

    def __init__(self, seed):
        self.seed = seed
        rng = np.random.default_rng(seed)
        self.cell = CELL_TYPES[SOLID_TYPES[seed % len(SOLID_TYPES)]]
        self.dim = dim = self.cell.dim
        self.symmetry = rng.choice([None, *["axial", "spherical"][: 3 - dim]])
        mesh = grid(self.cell.name, (6, 3, 2)[:dim] if dim < 3 else 2)
        is_left = mesh.points[mesh.blocks[0].nodes][..., 0].mean(axis=1) < 0.5
        regions = {"left": np.flatnonzero(is_left), "right": np.flatnonzero(~is_left)}
        self.mesh = replace(mesh, points=0.05 * (wavy(mesh.points.T).T + 0.5), regions=regions)

    def case(self, unit="degC", turn=None, shuffled=False):
        rng, dim = np.random.default_rng([self.seed, 1]), self.dim
        turn = np.eye(dim) if turn is None else turn
        mesh = self.shuffled_mesh() if shuffled else self.mesh
        celsius = {"degC": "T", "K": "(T - 273.15)", "degF": "((T - 32)/1.8)"}[unit]

        def pick(*options):
            return options[rng.integers(len(options))]

        def degrees(value):
            return {"degC": value, "K": value + 273.15, "degF": 32 + 1.8 * value}[unit]

        def material():
            root = rng.uniform(-1, 1, (dim, dim))
            tensor = turn @ (10 * root @ root.T + 10 * np.eye(dim)) @ turn.T
            keys = {
                "conductivity": pick(20, (tensor + tensor.T) / 2, f"20 + {celsius}/20"),
                "density": 2000,
                "specific_heat": 500,
            }
            keys |= {"youngs_modulus": 1e11, "poisson_ratio": 0.3, "expansion": 1e-5}
            return keys | pick(
                {},
                {},
                {"specific_heat": f"500 + {celsius}"},
                {"melting": {"temperature": degrees(60), "latent_heat": 2e4, "range": 40}},
                {"relaxation_time": 5},
                {"velocity": turn @ np.eye(dim)[-1] * 5e-4},
            )

        kind = pick("steady", "steady", "transient", "transient", "periodic", "modes")
        wave = "(1 + 0.2*sin(2*pi*t/100))" if kind != "modes" else "1"
        film = {"convection": {"h": 400, "ambient": degrees(20)}}
        keys = {
            "temperature_unit": unit,
            "geometry": {"symmetry": self.symmetry},
            "mesh": {"file": replace(mesh, points=mesh.points @ turn.T), "order": self.cell.order},
            "materials": {"left": material(), "right": material()},
            "boundaries": {
                "xmin": pick(
                    {"temperature": degrees(100)},
                    {"flux": f"2e4*{wave}"},
                    {"convection": {"h": f"500*{wave}", "ambient": degrees(150)}},
                    {"radiation": {"emissivity": 0.9, "ambient": degrees(500)}},
                ),
                "xmax": pick(
                    film,
                    {"temperature": degrees(20)},
                    film | {"layer": {"thickness": 1e-3, "conductivity": 5, "heat_capacity": 2e6}},
                ),
            },
            "sources": pick({}, {"right": {"power_density": f"2e5*{wave}"}}),
            "contacts": pick(
                {},
                {"joint": {"between": ["left", "right"], "resistance": 0, "flux": 3e3}},
                {"joint": {"between": ["left", "right"], "resistance": 1e-3}},
                {
                    "joint": {
                        "between": ["right", "left"],
                        "conductance": f"800 + {celsius}",
                        "radiation": {"emissivity": 0.8},
                    }
                },
            ),
            "analysis": {"type": kind}
            | {
                "transient": {"end": 60, "tolerance": 0.02},
                "periodic": {"period": 100, "every": 50, "tolerance": 0.02},
            }.get(kind, {}),
            "initial": {"temperature": pick(degrees(20), {"left": degrees(50), "right": degrees(20)})},
            "stress": pick(None, None, {"reference": degrees(20)}),
        }
        return fh.Case(**keys)

    def shuffled_mesh(self):
        rng = np.random.default_rng(self.seed)
        return with_cells(
            with_nodes(self.mesh, rng.permutation(self.mesh.node_count)), [rng.permutation(self.mesh.cell_count)]
        )

    def rotation(self):
        if self.symmetry or self.dim == 1:
            return None
        return Rotation.from_rotvec([0.4, -0.7, 1.1] if self.dim == 3 else [0, 0, 0.7]).as_matrix()[
            : self.dim, : self.dim
        ]


def outcome(case):
    """Numbers in units of their own scale, so that one tolerance suits them all."""
    with warnings.catch_warnings(action="ignore", category=fh.FeheatWarning):
        result = fh.solve(case)
    if case.analysis.type == "modes":
        return np.log(result.summary["decay_rates"])
    assert result["energy.imbalance"] < 1e-4
    temperatures = [
        case.degrees.to_kelvin(result[f"{place}.mean"]) / 100 for place in ("regions.left", "boundaries.xmax")
    ]
    fluxes = [result[f"boundaries.{face}.heat_flow / boundaries.{face}.area"] / 1e5 for face in ("xmin", "xmax")]
    return np.array(
        [
            *temperatures,
            *fluxes,
            result["heat_flux.max"] / 1e5,
            result["stress.max_von_mises"] / 1e8 if case.stress else 0,
        ]
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_case(seed):
    draw = Draw(seed)
    case = draw.case()
    try:
        expected = outcome(case)
    except fh.InputError as refusal:
        assert case.analysis.type == "modes", refusal
        assert "modes" in str(refusal).lower()
        return
    changed = draw.case(("K", "degF")[seed % 2], draw.rotation(), shuffled=True)
    assert outcome(changed) == pytest.approx(
        expected, abs=1e-3 if case.analysis.type in ("transient", "periodic") else 1e-6
    )
