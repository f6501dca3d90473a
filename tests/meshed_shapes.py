"""Meshing a geometry table, and measuring the outcome."""

import numpy as np

from feheat.geometry.meshing import mesh_for
from feheat.mesh.mapping import determinants, jacobians, measures, side_measures
from feheat.mesh.quadrature import quadrature
from feheat.model.case import Case, resolve


def meshed(geometry, *, factor=1.0, field=None, limits=None, **options):
    case = resolve(Case(geometry=geometry, mesh=options, limits=limits or {}))
    return mesh_for(case, size_factor=factor, size_field=field)


def parts(*entries, **keys):
    return {"shape": "parts", "parts": list(entries), **keys}


def plate(*holes, **keys):
    return {"shape": "perforated_rectangle", "size": [2, 2], "origin": [-1, -1], "holes": list(holes), **keys}


def wall(*thicknesses, **keys):
    layers = [{"name": f"layer{i}", "thickness": thickness} for i, thickness in enumerate(thicknesses, 1)]
    return {"shape": "composite_wall", "layers": layers, **keys}


def cell_measures(mesh):
    return np.concatenate([measures(mesh.points, block) for block in mesh.blocks])


def volume(mesh, region=None):
    return cell_measures(mesh)[mesh.regions[region] if region else slice(None)].sum()


def area(mesh, face):
    return side_measures(mesh, mesh.faces[face]).sum()


def least_jacobian(mesh):
    return min(
        determinants(jacobians(mesh.points, block, points)).min()
        for block in mesh.blocks
        for points in (block.type.reference_nodes, quadrature(block.type, 4).points)
    )
