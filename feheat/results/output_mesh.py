"""The mesh on which a result's fields live, and the map to it from the unknowns."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from feheat.mesh.numbering import with_nodes
from feheat.mesh.splitting import separate
from feheat.physics.problem import Problem
from feheat.results.fields import Scene


class OutputMesh:
    """The scene of a problem, and the problem's node for each of the scene's: the materials' nodes in turn."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.nodes = np.concatenate([material_block.nodes for material_block in problem.material_blocks])

    @cached_property
    def scene(self) -> Scene:
        domain, mesh = self.problem.domain, self.problem.mesh
        if len(domain.materials) > 1:
            mesh = separate(mesh, list(domain.materials.values()))[0]
        elif len(self.nodes) < mesh.node_count:
            mesh = with_nodes(mesh, self.nodes)
        contacts = {name: np.concatenate([own.first for own in pairings]) for name, pairings in domain.contacts.items()}
        return Scene(replace(mesh, regions=dict(domain.regions)), domain.materials, domain.boundaries, contacts)
