"""CAD and STL files that the tests make with Gmsh. Lengths are in millimetres."""

import re

import gmsh
import numpy as np

from feheat.geometry.session import gmsh_session

_PRODUCT = re.compile(r"\s*(PRODUCT|SHAPE_DEFINITION_REP|ADVANCED_BREP_SHAPE_REP|APPLICATION_)")


def exported(path, build):
    with gmsh_session():
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    return {"file": path}


def box(*corner_and_size):
    return lambda occ: occ.addBox(*corner_and_size)


def rounded(occ, body, radius):
    """Fillets every edge of the only body."""
    occ.synchronize()
    occ.fillet([body], [tag for _, tag in gmsh.model.getEntities(1)], [radius])


class StepWriter:
    """Puts solids that Gmsh exports into parts and assemblies, which Gmsh cannot name, colour or instance."""

    def __init__(self, path):
        self.path, self.entities, self.styles = path, [], []
        application = self.add("APPLICATION_CONTEXT('automotive design')")
        self.product_context = self.add(f"PRODUCT_CONTEXT('',{application},'mechanical')")
        self.definition_context = self.add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{application},'design')")

    def add(self, text):
        self.entities.append(text)
        return f"#{len(self.entities)}"

    def frame(self, origin=(0, 0, 0), x=(1, 0, 0)):
        point, z, x = (
            self.add(f"{kind}('',{tuple(map(float, numbers))})")
            for kind, numbers in (("CARTESIAN_POINT", origin), ("DIRECTION", (0, 0, 1)), ("DIRECTION", x))
        )
        return self.add(f"AXIS2_PLACEMENT_3D('',{point},{z},{x})")

    def solid(self, name, build, colour=None, faces=()):
        """`faces` maps positions in the solid's shell to a name, or to a colour."""
        text = exported(self.path, build)["file"].read_text().replace("\n", "")
        start, shell = len(self.entities), []
        for _, entity in re.findall(r"#(\d+) = ([^;]*);", text):
            entity = re.sub(r"#(\d+)", lambda found: f"#{int(found[1]) + start}", entity)
            number = self.add("DIRECTION('',(1.,0.,0.))" if _PRODUCT.match(entity) else entity)
            if entity.startswith("MANIFOLD_SOLID_BREP"):
                solid = number
            elif entity.startswith("ADVANCED_FACE"):
                shell.append(number)
            elif "GLOBAL_UNIT_ASSIGNED_CONTEXT" in entity:
                self.context = number
        for number, label in [(solid, name), (solid, colour), *((shell[i], faces[i]) for i in faces)]:
            row = int(number[1:]) - 1
            if isinstance(label, str):
                self.entities[row] = self.entities[row].replace("''", f"'{label}'", 1)
            elif label:
                self.paint(number, label)
        return solid

    def paint(self, item, colour):
        style = self.add(f"COLOUR_RGB('',{','.join(str(float(share)) for share in colour)})")
        for wrapper in (
            "FILL_AREA_STYLE_COLOUR('',{})",
            "FILL_AREA_STYLE('',({}))",
            "SURFACE_STYLE_FILL_AREA({})",
            "SURFACE_SIDE_STYLE('',({}))",
            "SURFACE_STYLE_USAGE(.BOTH.,{})",
            "PRESENTATION_STYLE_ASSIGNMENT(({}))",
        ):
            style = self.add(wrapper.format(style))
        self.add(f"STYLED_ITEM('color',({style}),{item})")

    def _product(self, name, kind, items):
        product = self.add(f"PRODUCT('{name}','{name}','',({self.product_context}))")
        formation = self.add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
        definition = self.add(f"PRODUCT_DEFINITION('design','',{formation},{self.definition_context})")
        origin = self.frame()
        shape = self.add(f"{kind}('',({','.join([origin, *items])}),{self.context})")
        self.add(f"SHAPE_DEFINITION_REPRESENTATION({self.add(f'PRODUCT_DEFINITION_SHAPE($,$,{definition})')},{shape})")
        return definition, shape, origin

    def part(self, name, *solids):
        return self._product(name, "ADVANCED_BREP_SHAPE_REPRESENTATION", solids)

    def assembly(self, name, *instances):
        """Each instance is its name, a part or an assembly, its origin and optionally its x direction."""
        frames = [self.frame(*instance[2:]) for instance in instances]
        definition, shape, origin = self._product(name, "SHAPE_REPRESENTATION", frames)
        for (label, (child, child_shape, child_origin), *_), frame in zip(instances, frames, strict=True):
            use = self.add(f"NEXT_ASSEMBLY_USAGE_OCCURRENCE('{frame[1:]}','{label}','',{definition},{child},$)")
            motion = self.add(f"ITEM_DEFINED_TRANSFORMATION('','',{child_origin},{frame})")
            link = self.add(
                f"(REPRESENTATION_RELATIONSHIP('','',{child_shape},{shape}) "
                f"REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION({motion}) SHAPE_REPRESENTATION_RELATIONSHIP())"
            )
            placement = self.add(f"PRODUCT_DEFINITION_SHAPE('','',{use})")
            self.add(f"CONTEXT_DEPENDENT_SHAPE_REPRESENTATION({link},{placement})")
        return definition, shape, origin

    def written(self):
        head = self.path.read_text().partition("DATA;")[0]
        data = "".join(f"#{number} = {entity};\n" for number, entity in enumerate(self.entities, 1))
        self.path.write_text(f"{head}DATA;\n{data}ENDSEC;\nEND-ISO-10303-21;\n")
        return {"file": self.path}


def package(writer):
    """A 4 x 2 x 1 housing on two 1 x 2 x 0.5 and 0.5 x 2 x 0.5 pins. Face 5 of a box is its top, and 4 its bottom."""
    return writer.part(
        "Package",
        writer.solid("Housing", box(0, 0, 0.5, 4, 2, 1), (0, 0, 0), {5: "lid", 0: (1, 0, 0)}),
        writer.solid("Pin [1]", box(0, 0, 0, 1, 2, 0.5), (1, 1, 0)),
        writer.solid("Pin [2]", box(3.5, 0, 0, 0.5, 2, 0.5), (1, 1, 0)),
    )


def triangles_of(build, size):
    """The corners of a surface mesh, with shape (triangles, 3, 3)."""
    with gmsh_session():
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(2)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        points = coordinates.reshape(-1, 3)[np.argsort(tags)]
        return points[gmsh.model.mesh.getElementsByType(2)[1].astype(int) - 1].reshape(-1, 3, 3)


def binary_stl(path, triangles):
    rows = np.zeros(len(triangles), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
    rows["corners"] = triangles
    path.write_bytes(b"solid, as some programs begin".ljust(80) + len(rows).to_bytes(4, "little") + rows.tobytes())
    return {"file": path, "unit": "mm"}


def text_stl(path, **blocks):
    lines = []
    for name, triangles in blocks.items():
        lines.append(f"solid {name}")
        for corners in triangles:
            lines += ["facet normal 0 0 0", "outer loop", *(f"vertex {x} {y} {z}" for x, y, z in corners)]
            lines += ["endloop", "endfacet"]
        lines.append(f"endsolid {name}")
    path.write_text("\n".join(lines))
    return {"file": path, "unit": "mm"}
