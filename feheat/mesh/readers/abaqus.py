"""Abaqus and CalculiX input files: parts, instances, sets and surfaces."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from feheat.arrays import IntArray
from feheat.errors import InputError, warn
from feheat.mesh.building import sorted_set
from feheat.mesh.cells import CELL_TYPES, CellType
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.readers.abaqus_nodes import node_tables, placed, with_zeros
from feheat.mesh.readers.keywords import Keyword, ends_mid_line, keywords
from feheat.mesh.readers.listing import Labels, RawMesh, node_order, unsupported, warn_of_lost_elements
from feheat.mesh.readers.scanning import integers, whole, words_per_line
from feheat.mesh.topology import outline

LAYOUTS = {"line": "0 01 1", "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 01234567 0123 4567 0145 1256 2367 0347"}
FACES = {
    "line": "0 1",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "wedge": "012 354 0341 1452 2530",
    "pyramid": "0123 041 142 243 340",
}
"""The corners of the faces S1, S2..."""

_FAMILIES = {
    3: r"(?:DCC|DC|AC|EMC|COH|GK|Q|C)3D(\d+)|(?:SC|CSS)(\d)",
    2: r"(?:DCC?2D|AC2D|COH2D|DCC?AX|ACAX|COHAX|CG?AX|CPS|CPEG?|SFM3D|[MRF]3D|STRI|DS|S)(3|4|6|8|9)",
    1: r"(?:DCC?1D|T[23]D|R2D|DSAX(?=[23]))(\d)",
}
_BEAM = re.compile(r"(?:B[23]|PIPE[23]|SAX|DSAX|MAX)(\d)")
_WITHOUT_EXTENT = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|GAP|DGAP|CONN|DCOUP|JOIN|ITS|D$")
_CONDUCTORS = re.compile(r"DC|DS|DGAP|HEATCAP|GAPUNIT|D$|.*T$")
"""Elements that only a thermal model has, so they are not mere markers of a face or an edge."""
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")


def cell_type_of(name: str) -> CellType:
    dim, size = 0, 0
    if beam := _BEAM.match(name):
        dim, size = 1, 3 if beam[1] == "2" else 2
    else:
        for family_dim, pattern in _FAMILIES.items():
            if match := re.match(pattern, name):
                dim, size = family_dim, 6 if name == "STRI65" else int(match[match.lastindex or 1])
    for cell in CELL_TYPES.values():
        if dim and (cell.dim, cell.size) == (dim, size):
            return cell
    raise unsupported(name)


class _Side(NamedTuple):
    """Some elements and their face "S1", "S2"..., or "" for all their free faces."""

    elements: IntArray
    face: str


@dataclass
class _PartScope:
    """An instance, or the top level of the file: each has its own labels and sets."""

    name: str
    nodes: Labels
    elements: Labels
    first_node: int
    first_element: int
    sets: dict[tuple[str, str], list[IntArray]] = field(default_factory=dict)
    """By keyword and upper-case name, positions in the listing."""
    later_sets: dict[tuple[str, str], list[IntArray]] = field(default_factory=dict)
    """Those of every *NODE and *ELEMENT. CalculiX reads these first, so its decks may use them above their lines."""

    def members_of(self, kind: str, name: str) -> list[IntArray] | None:
        """Abaqus ignores the blanks in a name that has no quotes."""
        for sets in (self.sets, self.later_sets):
            if (kind, name) in sets:
                return sets[kind, name]
            for (other_kind, other), members in sets.items():
                if other_kind == kind and other.replace(" ", "") == name.replace(" ", ""):
                    return members
        return None

    def find(self, kind: str, labels: IntArray) -> IntArray:
        """Sets may name labels that do not exist, as ranges do."""
        if kind == "NSET":
            return self.first_node + self.nodes.known(labels)
        return self.first_element + self.elements.known(labels)


def read(path: Path) -> RawMesh:
    parts: dict[str, list[Keyword]] = {}
    instances: list[tuple[Keyword, list[Keyword]]] = []
    top: list[Keyword] = []
    current, unclosed, has_sections = top, [], False
    for keyword in keywords(path):
        if keyword.name in _GENERATORS:
            raise InputError(f"*{keyword.name} is not supported. Export the mesh with every node and element listed.")
        if keyword.name == "INSTANCE" and "PART" not in keyword.options:
            raise InputError("an *INSTANCE that is imported from another analysis is not supported. Include its part.")
        has_sections |= keyword.name.endswith("SECTION")
        if keyword.name in ("PART", "INSTANCE", "ASSEMBLY"):
            unclosed.append(keyword.name)
        if keyword.name == "PART":
            current = parts[keyword.options["NAME"].upper()] = []
        elif keyword.name == "INSTANCE":
            current = list(parts[keyword.options["PART"].upper()])
            instances.append((keyword, current))
        elif keyword.name in ("ENDPART", "ENDINSTANCE", "ENDASSEMBLY"):
            current = top
            unclosed.pop()
        else:
            current.append(keyword)
    if unclosed:
        raise ValueError(f"*{unclosed[-1]} has no end")
    if not instances:
        instances = [(Keyword("INSTANCE", {"NAME": name}, b""), own) for name, own in parts.items()]

    model = _Model(several_instances=len(instances) > 1)
    for instance, own in instances:
        model.add_scope(instance.options["NAME"], own, instance.data)
    model.add_scope("", top, b"")
    model.warn_of_lost_conductors(has_sections=has_sections)
    listing = model.finished()
    in_mesh = top and any(name.startswith(top[-1].name) for name in ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE"))
    listing.ends_mid_line = bool(in_mesh) and ends_mid_line(path)
    return listing


class _Model:
    def __init__(self, *, several_instances: bool) -> None:
        self._listing = RawMesh(np.empty((0, 3)))
        self._scopes: dict[str, _PartScope] = {}
        self._several_instances = several_instances
        self._surfaces: list[tuple[list[str], _Side]] = []
        self._spellings: dict[str, str] = {}
        self._top_names: set[str] = set()
        self._sets: list[tuple[str, list[str], IntArray]] = []
        self._instances: list[tuple[str, IntArray]] = []
        self._element_counts: Counter[str] = Counter()

    def add_scope(self, name: str, deck: list[Keyword], placement: bytes) -> None:
        listing = self._listing
        tables = list(node_tables(deck))
        table = np.concatenate([np.empty((0, 4)), *(table for _, table in tables)])
        # A node that is defined again moves: the last definition counts.
        table = table[np.sort(len(table) - 1 - np.unique(table[::-1, 0], return_index=True)[1])]
        nodes = Labels(whole(table[:, 0]), "node")
        first_node, first_element = len(listing.points), int(listing.starts[-1])
        listing.points = np.concatenate([listing.points, placed(table[:, 1:], placement)])

        listed = {id(keyword): first_node + nodes.known(whole(table[:, 0])) for keyword, table in tables}
        labels: list[IntArray] = [np.empty(0, dtype=np.int64)]
        for keyword in (keyword for keyword in deck if keyword.name == "ELEMENT"):
            kind = keyword.options["TYPE"].upper()
            if _WITHOUT_EXTENT.match(kind):
                self._element_counts[kind] += len(list(keyword.rows()))
                listed[id(keyword)] = labels[0]
                continue
            cell = cell_type_of(kind)
            rows = _element_table(keyword.data, cell)
            connected = nodes.nodes_of(cell, rows[:, 1:][:, node_order(cell, LAYOUTS.get(cell.shape.name, ""))])
            listed[id(keyword)] = listing.add(cell, np.where(connected < 0, connected, connected + first_node))
            labels.append(rows[:, 0])
            self._element_counts[kind] += len(rows)
            listing.axisymmetric |= "AX" in kind
        scope = _PartScope(name, nodes, Labels(np.concatenate(labels), "element"), first_node, first_element)
        self._scopes[name.upper()] = scope
        if name:
            self._instances.append((name, np.arange(first_element, listing.starts[-1])))
        self._add_sets(scope, deck, listed)
        for keyword in deck:
            if keyword.name == "SURFACE":
                self._add_surface(scope, keyword)

    def _add_sets(self, scope: _PartScope, deck: list[Keyword], listed: dict[int, IntArray]) -> None:
        """A set that names another gets the members that the other has at that line of the file.

        `listed` holds the members of each *NODE and *ELEMENT, by the keyword's id.
        """
        kinds = {"NODE": "NSET", "NSET": "NSET", "ELEMENT": "ELSET", "ELSET": "ELSET"}
        named = [(keyword, kinds[keyword.name]) for keyword in deck if kinds.get(keyword.name) in keyword.options]
        for keyword, kind in named:
            if id(keyword) in listed:
                scope.later_sets.setdefault((kind, keyword.options[kind].upper()), []).append(listed[id(keyword)])
        for keyword, kind in named:
            members = listed[id(keyword)] if id(keyword) in listed else self._members(scope, keyword)
            scope.sets.setdefault((kind, keyword.options[kind].upper()), []).append(members)
            if "INTERNAL" not in keyword.options:
                self._sets.append((kind, self._names(scope, keyword.options[kind]), members))

    def warn_of_lost_conductors(self, *, has_sections: bool) -> None:
        """Meshers write lines and faces as markers, but a deck with sections means each element to be in the model."""
        lost = {
            kind: count
            for kind, count in self._element_counts.items()
            if (_CONDUCTORS.match(kind) or (has_sections and not _WITHOUT_EXTENT.match(kind)))
            and (_WITHOUT_EXTENT.match(kind) or cell_type_of(kind).dim < self._listing.dim)
            and not kind.startswith(("SFM", "R2D", "R3D"))
        }
        warn_of_lost_elements(lost, self._listing.dim)

    def _names(self, scope: _PartScope, name: str) -> list[str]:
        """A part's set is known by its own name, over all instances, and as "instance.name" in each of several."""
        name = self._spellings.setdefault(name.upper(), name)
        if not scope.name:
            self._top_names.add(name)
            return [name]
        return [f"{scope.name}.{name}", name]

    def _members(self, scope: _PartScope, keyword: Keyword) -> IntArray:
        kind = keyword.name
        if "INSTANCE" in keyword.options:
            scope = self._scopes[keyword.options["INSTANCE"].upper()]
        if kind == "NSET" and "ELSET" in keyword.options:
            elements = self._resolved(scope, "ELSET", [keyword.options["ELSET"]])
            parts = [self._listing.elements[i].nodes[rows].ravel() for i, rows in self._listing.by_block(elements)]
            nodes = np.concatenate([elements[:0], *parts])
            return nodes[nodes >= 0]
        if "GENERATE" in keyword.options:
            known = scope.nodes if kind == "NSET" else scope.elements
            ranges = [[*map(int, filter(None, row)), 1][:3] for row in keyword.rows()]
            return scope.find(kind, np.concatenate([np.empty(0, dtype=np.int64), *(known.within(*r) for r in ranges)]))
        if re.search(rb"[^\d\s,]", keyword.data):
            return self._resolved(scope, kind, [word for row in keyword.rows() for word in row if word])
        return scope.find(kind, integers(keyword.data.replace(b",", b" ")))

    def _resolved(self, scope: _PartScope, kind: str, words: list[str]) -> IntArray:
        """The members that these labels and set names stand for; either may start with "instance."."""
        members: list[IntArray] = [np.empty(0, dtype=np.int64)]
        labels: dict[str, list[int]] = {}
        for word in map(str.upper, words):
            owner = scope
            if "." in word and (kind, word) not in scope.sets:
                path = word.removeprefix("ASSEMBLY.")
                instances = (path[:at] for at in reversed(range(1, len(path))) if path[at] == ".")
                if instance := next((name for name in instances if name in self._scopes), None):
                    owner, word = self._scopes[instance], path[len(instance) + 1 :]
            if word.isdigit():
                labels.setdefault(owner.name.upper(), []).append(int(word))
            elif (found := owner.members_of(kind, word)) is not None:
                members += found
            elif kind == "NSET" or owner.members_of("NSET", word) is None:
                warn(f"The mesh file uses the set '{word}' before defining it, so a group may lack members.")
        members += [self._scopes[owner].find(kind, np.array(own)) for owner, own in labels.items()]
        return sorted_set(np.concatenate(members))

    def _add_surface(self, scope: _PartScope, keyword: Keyword) -> None:
        name, kind = keyword.options["NAME"], keyword.options.get("TYPE", "ELEMENT").upper()
        if (
            not ("ELEMENT".startswith(kind) or "NODE".startswith(kind))
            or "COMBINE" in keyword.options
            or "CROP" in keyword.options
        ):
            warn(f"The surface '{name}' is left out: only surfaces that list elements or nodes are read.")
        elif kind.startswith("N"):
            members = self._resolved(scope, "NSET", [row[0] for row in keyword.rows()])
            self._sets.append(("NSET", self._names(scope, name), members))
        else:
            by_face: dict[str, list[str]] = {}
            for word, face, *_ in ([*row, ""] for row in keyword.rows()):
                by_face.setdefault(face.upper(), []).append(word)
            for face, words in by_face.items():
                self._surfaces.append((self._names(scope, name), _Side(self._resolved(scope, "ELSET", words), face)))

    def _shown(self, names: list[str]) -> list[str]:
        if len(names) == 1:
            return names
        qualified, plain = names
        if plain in self._top_names:
            return [qualified]
        return names if self._several_instances else [plain]

    def finished(self) -> RawMesh:
        listing = self._listing
        for kind, names, members in self._sets:
            target = listing.node_sets if kind == "NSET" else listing.groups
            target += [(name, members) for name in self._shown(names)]
        set_names = {name for name, _ in listing.groups}
        instances = [(f"{name}_instance" if name in set_names else name, cells) for name, cells in self._instances]
        listing.groups[:0] = instances
        for names, side in self._surfaces:
            for name in self._shown(names):
                _add_side(listing, name, side)
        return listing


def _add_side(listing: RawMesh, name: str, side: _Side) -> None:
    dim = listing.dim
    solids = []
    for index, rows in list(listing.by_block(side.elements)):
        cell = listing.elements[index].type
        if cell.dim < dim or side.face in ("SPOS", "SNEG", "SP", "SN"):
            listing.groups.append((name, listing.starts[index] + rows))
        elif not side.face:
            solids.append(listing.starts[index] + rows)
        else:
            faces = {f"{key}{n}": face for n, face in enumerate(FACES[cell.shape.name].split(), 1) for key in "SE"}
            if side.face not in faces:
                raise InputError(f"the surface '{name}' names face {side.face}, which a {cell} does not have.")
            listing.add_sides(name, index, rows, [int(corner) for corner in faces[side.face]])
    if solids:
        everything = Mesh(listing.points, tuple(listing.elements))
        cells = np.flatnonzero(
            np.repeat([block.type.dim == dim for block in listing.elements], np.diff(listing.starts))
        )
        free = outline(everything, cells)
        for block, _ in everything.side_blocks(free[np.isin(free // SIDES_PER_CELL, np.concatenate(solids))]):
            listing.groups.append((name, listing.add(*block)))


def _element_table(data: bytes, cell: CellType) -> IntArray:
    text = (with_zeros(data) if cell.order == 2 else data).replace(b",", b" ")
    values, width = integers(text), cell.size + 1
    counts = words_per_line(text)
    if cell.dim == 1 and (counts >= width).all():  # a beam may add a node that only orients it
        return values[(np.cumsum(counts) - counts)[:, None] + np.arange(width)]
    if len(values) % width or np.count_nonzero(np.cumsum(counts) % width == 0) != len(values) // width:
        raise ValueError(f"some {cell} elements do not have {cell.size} nodes")
    return values.reshape(-1, width)
