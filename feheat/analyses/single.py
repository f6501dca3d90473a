"""A case's analysis on one mesh."""

from collections.abc import Callable
from typing import Any

from feheat.analyses.controllers import connect_sensors
from feheat.analyses.saved_start import with_saved_start
from feheat.analyses.steady import run_steady
from feheat.errors import FeheatError, warn
from feheat.geometry.load_integrals import load_integrals
from feheat.geometry.meshing import has_geometry
from feheat.geometry.places import Places
from feheat.mesh.mesh import Mesh
from feheat.mesh.numbering import along_curve
from feheat.mesh.order import with_order
from feheat.model.case import Case
from feheat.model.memory import MemoryLimit
from feheat.model.shapes import CadFile, Parts
from feheat.physics.declarations import Trait
from feheat.physics.domain import Domain, build_domain
from feheat.physics.problem import Problem
from feheat.physics.registry import features_of
from feheat.physics.solver_choice import is_large
from feheat.progress import announce, timed
from feheat.results import plausibility
from feheat.results.checks import check_paths
from feheat.results.dimensionless import dimensionless_numbers
from feheat.results.exposures import Exposures
from feheat.results.fire import IsothermDepths, check_fire_resistance, failure_times
from feheat.results.record import RESULT_FORMAT, RunData
from feheat.results.recorder import PostprocessorMaker, Recorder
from feheat.solvers.context import RunContext
from feheat.solvers.solution import RunSolution
from feheat.version import __version__

_LOST_LOAD = 0.005


def problem_on(case: Case, mesh: Mesh, build: Callable[[Case, Domain], Problem] = Problem) -> Problem:
    with timed("assemble"):
        announce("Assembling")
        is_foreign_mesh = not has_geometry(case) and not isinstance(case.mesh.file, Mesh)
        may_be_loose = is_foreign_mesh or isinstance(case.geometry, CadFile | Parts)
        mesh = with_order(mesh, 3) if case.mesh.order == 3 else mesh
        MemoryLimit.of(case).check(mesh.node_count, mesh.dim)
        case = with_saved_start(case, mesh)
        domain = build_domain(case, along_curve(mesh) if is_large(mesh) else mesh, find_loose_bodies=may_be_loose)
        return build(case, domain)


def analyse(problem: Problem, context: RunContext | None = None) -> RunData:
    case = problem.case
    recorder = Recorder(problem, _postprocessors(case))
    problem.constraint_handler.warn_of_clashes(0.0)
    connect_sensors(recorder)
    _rehearse(problem)
    _warn_of_lost_loads(problem)
    try:
        solution = _analysis(case)(problem, recorder, context or RunContext())
    except FeheatError as error:
        if recorder.times:
            error.partial = _record(problem, recorder)
        raise
    with timed("post"):
        record = _record(problem, recorder)
        record.solution = solution
        if case.analysis.type != "modes":
            _warn_of_doubts(recorder, record)
            for reviewed in recorder.stage_problems or [problem]:
                reviewed.review(record.summary)
        record.summary["numbers"] = dimensionless_numbers(recorder.problem, record.summary)
        if case.fire_resistance:
            record.summary["fire_resistance"] = failure_times(case, record)
        if case.design:
            from feheat.analyses.design import design_figures

            record.summary["design"] = design_figures(recorder.problem, record, analyse)
        return record


def _warn_of_lost_loads(problem: Problem) -> None:
    case, mesh = problem.case, problem.domain.whole
    unit = _units(case, mesh.dim)["heat_flow"]
    for load in load_integrals(Places(case, mesh, problem.domain.boundaries), mesh.order):
        if load.error > _LOST_LOAD:
            true = f"{load.true:.4g}" if load.is_precise else f"about {float(f'{load.true:.2g}'):g}"
            moment = "" if load.time is None else f" at t = {load.time:.4g} s"
            warn(
                f"{load.key} amounts to {true} {unit}{moment}, but the mesh takes in {load.assembled:.4g} "
                f"{unit}, because its cells are too large for the load's shape. Refine the mesh there"
                + (", or remove mesh.size so that the mesh follows the load." if case.mesh.size else ".")
            )


def _rehearse(problem: Problem) -> None:
    """Find a slip in what the case asks of its results now, and not after a long solve."""
    case = problem.case
    if case.design:
        from feheat.analyses.design import check_design

        check_design(problem)
    check_fire_resistance(case)
    sections: tuple[str, ...] = ("probes", "boundaries", "contacts", "sources", "design", "materials", "terms")
    sections += ("nodes", "links", "streams", "controllers", "exposures")
    check_paths(
        case, {name: list(getattr(case, name)) for name in sections} | {"regions": list(problem.domain.regions)}
    )


def _analysis(case: Case) -> Callable[[Problem, Recorder, RunContext], RunSolution | None]:
    """Each is imported when it is needed."""
    if features_of(case).having(Trait.MOVING_MESH):
        from feheat.analyses.ablation import run_ablation

        return run_ablation
    if case.stages:
        from feheat.analyses.stages import run_stages

        return run_stages
    if case.analysis.type == "transient":
        from feheat.analyses.transient import run_transient

        return run_transient
    if case.analysis.type == "periodic":
        from feheat.analyses.periodic import run_periodic

        return run_periodic
    if case.analysis.type == "modes":
        from feheat.analyses.modes import run_modes

        return run_modes
    if case.analysis.type == "impedance":
        from feheat.analyses.impedance import run_impedance

        return run_impedance
    return run_steady


def _postprocessors(case: Case) -> list[PostprocessorMaker]:
    """Return the postprocessors beyond those that every run has."""
    makers: list[PostprocessorMaker] = [Exposures] if case.exposures else []
    if any(profile.isotherm is not None for profile in case.profiles.values()):
        makers.append(IsothermDepths)
    if case.stress is not None:
        from feheat.analyses.stress import StressOutputs

        makers.append(StressOutputs)
    return makers


def _record(problem: Problem, recorder: Recorder) -> RunData:
    case, mesh, stats = problem.case, problem.mesh, problem.solver_factory.stats
    record = recorder.finish(as_lists=case.analysis.type in ("transient", "periodic"))
    solver = {
        "steps": 0,
        "linear_solves": stats.solves,
        "iterations": stats.iterations,
        "compiled": problem.space.compiled,
    }
    head: dict[str, Any] = {
        "format": RESULT_FORMAT,
        "version": __version__,
        "title": case.title,
        "analysis": case.analysis.type,
        "temperature_unit": case.temperature_unit,
        "units": _units(case, mesh.dim),
        "parameters": case.parameters,
        "mesh": {"dim": mesh.dim, "order": mesh.order, "cells": mesh.cell_count, "unknowns": problem.size}
        | ({"volume_change": mesh.deviation.volume, "area_change": mesh.deviation.area} if mesh.deviation else {}),
        "stopped_at": None,
        "failures": [],
    }
    record.summary = head | record.summary | {"solver": solver | record.summary.get("solver", {})}
    if case.stress is not None:
        from feheat.analyses.stress import add_peak

        add_peak(record)
    return record


def _units(case: Case, dim: int) -> dict[str, str]:
    """A model that leaves out directions gives flows per metre of each."""
    symmetry = {None: 0, "axial": 1, "spherical": 2}[case.geometry.symmetry]
    missing = 3 - dim - symmetry - (case.geometry.thickness is not None)
    per = ("", "/m", "/m²")[missing]
    return {
        "temperature": case.degrees.symbol,
        "heat_flow": f"W{per}",
        "energy": f"J{per}",
        "area": ("m²", "m", "")[missing],
    }


def _warn_of_doubts(recorder: Recorder, record: RunData) -> None:
    problem, extremes = recorder.problem, record.summary["temperature"]
    end = problem.case.analysis.period or recorder.times[-1]
    coldest, hottest = (
        pick(own if isinstance(own, list) else [own]) for pick, own in ((min, extremes["min"]), (max, extremes["max"]))
    )
    problem.constraint_handler.warn_of_clashes(end)
    plausibility.warn_of_overshoot(problem, recorder.bounds, coldest, hottest)
    plausibility.warn_of_table_ranges(problem, recorder.coldest, recorder.hottest, end)
