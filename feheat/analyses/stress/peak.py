"""The largest stress of a run, and whether the mesh decides it."""

import numpy as np

from feheat.errors import warn
from feheat.mesh import mapping
from feheat.mesh.mesh import Mesh
from feheat.mesh.topology import cells_touching, exterior_sides
from feheat.physics.groups import place
from feheat.results.catalogue import value_at
from feheat.results.record import RunData, plain

_SHARP = np.cos(np.radians(50))
"""Faces that meet at a smaller angle may be the facets of a rounded corner."""


def add_peak(record: RunData) -> None:
    """Put the largest von Mises stress of all time into the summary, with its place and its time."""
    summary, source = record.summary, record.at_peak or record
    source.summary |= {key: summary[key] for key in ("analysis", "units", "mesh")}
    history = np.atleast_1d(source.summary["stress"]["max_von_mises"])
    frame = int(history.argmax())
    mesh, node = source.fields.scene(frame).mesh, int(source.fields.values("von_mises", frame).argmax())
    time = source.summary["times"][frame] if summary["times"] else None
    height = value_at(summary, ("peaks", "stress", "max_von_mises", "max")) or history[frame]
    summary["stress"]["peak"] = plain({"von_mises": height, "at": mesh.points[node], "time": time})
    if mesh.dim > 1 and height > 1.0 and _is_near_inner_corner(mesh, node):
        warn(
            f"The peak stress lies at a sharp inner corner, near {place(mesh.points[node])}. It grows without bound as "
            "the mesh is refined. Round the corner, or read a probe a little way off."
        )


def _is_near_inner_corner(mesh: Mesh, node: int) -> bool:
    """Whether, within a cell of the node, two faces meet at an angle and each leans over the other."""
    near = mesh.nodes_of_cells(cells_touching(mesh, np.array([node])))
    nodes, normals, arms = [], [], []
    for block, _ in mesh.side_blocks(exterior_sides(mesh)):
        own = block._replace(nodes=block.nodes[np.isin(block.nodes, near).any(axis=1)])
        outward = mapping.normals(mapping.jacobians(mesh.points, own, own.type.reference_nodes)).transpose(1, 2, 0)
        at, is_near = mesh.points[own.nodes], np.isin(own.nodes, near)
        nodes.append(own.nodes[is_near])
        normals.append((outward / (np.linalg.norm(outward, axis=2, keepdims=True) + 1e-300))[is_near])
        arms.append((at.mean(axis=1, keepdims=True) - at)[is_near])
    at, normal, arm = map(np.concatenate, (nodes, normals, arms))
    leans = normal @ arm.T > 0
    return bool(((at[:, None] == at) & (normal @ normal.T < _SHARP) & leans & leans.T).any())
