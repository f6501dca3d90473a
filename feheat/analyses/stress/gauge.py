"""This postprocessor finds the thermal stress of a temperature field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from feheat.analyses.stress.bonding import Bonding
from feheat.analyses.stress.elasticity import ElasticSolid, kinematics_of
from feheat.analyses.stress.equilibrium import Equilibrium
from feheat.analyses.stress.recovery import COMPONENTS, Recovery, distortion, principal, von_mises
from feheat.analyses.stress.supports import Supports
from feheat.arrays import FloatArray
from feheat.errors import InputError, warn
from feheat.model.case import values_in
from feheat.progress import announce
from feheat.quantities import SummaryPath
from feheat.results.catalogue import STANDARD
from feheat.results.extremes import nodal_extremes
from feheat.results.fields import LowRankSeries, Series
from feheat.results.frames import Frames, LinearResponse
from feheat.results.output_mesh import OutputMesh
from feheat.results.postprocessors import (
    Outputs,
    Postprocessor,
    frame_by_frame,
)
from feheat.results.probing import probe_rows
from feheat.solvers.state import SolutionState


@dataclass
class _Derived(Series):
    stress: Series
    invariant: Callable[[FloatArray], FloatArray]

    def __len__(self) -> int:
        return len(self.stress)

    def __getitem__(self, frame: int) -> FloatArray:
        return self.invariant(self.stress[frame]).astype(np.float32)


class StressOutputs(Postprocessor):
    """It checks the case at once, and assembles when it is first read."""

    quantities = tuple(quantity for quantity in STANDARD if quantity.path[0] == "stress")

    def __init__(self, output_mesh: OutputMesh) -> None:
        self._output_mesh, problem = output_mesh, output_mesh.problem
        case, domain = problem.case, problem.domain
        assert case.stress is not None
        if case.analysis.type == "modes":
            raise InputError("[stress] does not apply to modes, whose shapes have no size. Remove it.")
        self._reference = case.stress.reference
        kinematics = kinematics_of(case, problem.mesh.dim)
        if case.stress.plane is None and (case.geometry.thickness or np.inf) < problem.mesh.diameter:
            warn(
                "[stress] takes a 2D model as a long body, although geometry.thickness is smaller than its section. "
                'Set stress.plane = "stress" for a sheet, or "generalized" to keep it so.'
            )
        self._solids = [
            ElasticSolid(material_block, kinematics, self._reference) for material_block in problem.material_blocks
        ]
        self._supports = Supports(case.stress, domain, kinematics)
        self._bonding = Bonding(domain, self._supports.is_held)
        self._recoveries = [Recovery(solid, domain, self._supports) for solid in self._solids]
        self._probes = probe_rows(problem, output_mesh.scene.mesh)
        ends = np.cumsum([len(material_block.nodes) for material_block in problem.material_blocks])
        self._spans = {
            m.name: slice(end - len(m.nodes), end) for m, end in zip(problem.material_blocks, ends, strict=True)
        }
        self._warn_of_probes_between_materials()
        self._response = LinearResponse(
            lambda rise: self._fields(self._reference + rise), lambda rises: np.ones(len(rises)), self._reference
        )

    def _warn_of_probes_between_materials(self) -> None:
        problem = self._output_mesh.problem
        origin = problem.domain.origin
        owners = np.sum(
            [
                np.bincount(origin[material_block.nodes], minlength=len(origin)) > 0
                for material_block in problem.material_blocks
            ],
            0,
        )
        for index, (name, probe) in enumerate(problem.case.probes.items()):
            row = self._probes[[index]]
            nodes = origin[self._output_mesh.nodes[row.indices[np.abs(row.data) > 1e-7]]]
            if probe.regions is None and (owners[nodes] > 1).all():
                warn(f"probes.{name} lies between two materials, where the stress jumps. Pick a side with `in`.")

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        announce("Assembling for stress")
        return Equilibrium(self._output_mesh.problem, self._solids, self._supports, self._bonding)

    def _fields(self, T: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The displacement and the stress on the scene."""
        deformation = self._equilibrium.deformation(T)
        stress = np.vstack([recovery.stress(deformation, T) for recovery in self._recoveries])
        return deformation.displacement[self._output_mesh.nodes], stress

    def _values(self, displacement: FloatArray, stress: FloatArray, peaks: dict[str, Any]) -> dict[SummaryPath, Any]:
        """From the probes' readings (probes, ..., components) and each material's largest von Mises stress."""
        values: dict[SummaryPath, Any] = {
            ("stress", "max_von_mises"): np.max([*peaks.values(), *von_mises(stress)], axis=0)
        }
        values |= {("stress", "materials", name, "max_von_mises"): peak for name, peak in peaks.items()}
        for name, moved, own in zip(self._output_mesh.problem.case.probes, displacement, stress, strict=True):
            readings = dict(zip(COMPONENTS, own.T, strict=True)) | dict(zip(("ux", "uy", "uz"), moved.T, strict=False))
            readings["von_mises"] = von_mises(own)
            values |= {("stress", "probes", name, key): reading for key, reading in readings.items()}
        return values

    def _of_state(self, state: SolutionState) -> tuple[dict[SummaryPath, Any], dict[str, FloatArray]]:
        for material_block in self._output_mesh.problem.material_blocks:
            if material_block.melt and state.u[material_block.nodes].max() > material_block.melt.solidus:
                warn(f"materials.{material_block.name} melts, but its stress is still that of an elastic solid.")
        displacement, stress = self._fields(state.u)
        equivalent = von_mises(stress)
        peaks = {name: equivalent[span].max() for name, span in self._spans.items()}
        fields = {
            "displacement": displacement,
            "stress": stress,
            "principal_stress": principal(stress),
            "von_mises": equivalent,
        }
        return self._values(self._probes @ displacement, self._probes @ stress, peaks), fields

    def evaluate(self, frames: Frames) -> Outputs:
        expansions = values_in(tuple(solid.material_block.material.expansion for solid in self._solids))
        if frames.weights is None or any("T" in expansion.variables for expansion in expansions):
            return frame_by_frame(frames, self._of_state)
        fields, weights = self._response(frames)
        displacements, stresses = (np.array(images) for images in zip(*fields, strict=True))
        frames = replace(frames, weights=weights)
        peaks = {
            name: nodal_extremes(frames, distortion(stresses[:, span]))[0][1] for name, span in self._spans.items()
        }
        moved, stressed = (
            weights @ np.stack([self._probes @ shape for shape in own], axis=1) for own in (displacements, stresses)
        )
        stress = LowRankSeries(stresses.astype(np.float32), weights)
        series: dict[str, Series] = {
            "displacement": LowRankSeries(displacements.astype(np.float32), weights),
            "stress": stress,
            "principal_stress": _Derived(stress, principal),
            "von_mises": _Derived(stress, von_mises),
        }
        return Outputs(self._values(moved, stressed, peaks), series)
