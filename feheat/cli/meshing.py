"""`feheat inspect` and `feheat mesh`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from feheat.cli.console import AsJson, CasePath, Settings, guarded, load_case, print_json
from feheat.errors import InputError, collect_warnings
from feheat.model.files_read import collect_files_read, refuse_to_replace


def inspect(
    path: Annotated[
        Path, typer.Argument(metavar="MESH_OR_CASE", help="A mesh, a CAD file or a case.", show_default=False)
    ],
    as_json: AsJson = False,
    picture: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The PNG file of the groups. Default: in a temporary folder.")
    ] = None,
    no_picture: Annotated[bool, typer.Option("--no-picture", help="Draw nothing.")] = False,
    with_mesh: Annotated[bool, typer.Option("--mesh", help="Mesh a CAD model too, and draw it.")] = False,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="The length unit of an STL, BREP, .geo or mesh file.")
    ] = None,
) -> None:
    """Show the bodies, faces and gaps of a CAD model, or a mesh's groups, sizes, quality and problems."""
    with guarded(path), collect_warnings() as warnings, collect_files_read() as inputs:
        from feheat.geometry.cad_source import survey_of
        from feheat.geometry.drawing import KERNEL_SUFFIXES
        from feheat.model.case import Case, resolve

        if path.suffix.lower() == ".toml":
            if unit:
                raise InputError("--unit goes with a CAD or mesh file. A case states its own units.")
            case = resolve(load_case(path, None))
        else:
            table = "geometry" if path.suffix.lower() in (*KERNEL_SUFFIXES, ".stl", ".geo", ".dxf") else "mesh"
            if path.suffix.lower() == ".stl" and not unit:
                raise InputError("An STL file does not say what unit it is in. State it, as in --unit mm.")
            case = resolve(Case.from_dict({table: {"file": str(path), "unit": unit}}))
        survey = survey_of(case)
        facts, found = survey or {}, None
        if not survey or with_mesh or picture:
            from feheat.geometry.meshing import mesh_for
            from feheat.mesh.importing import import_mesh
            from feheat.mesh.inspection import inspect_mesh

            is_file = case.mesh.file is not None and path.suffix.lower() != ".toml"
            found = import_mesh(path, scale=case.mesh.unit or 1.0).mesh if is_file else mesh_for(case)
            facts = facts | inspect_mesh(found, is_generated=case.mesh.file is None)
        facts["warnings"] = warnings
        if found is None or no_picture or (as_json and not picture):
            picture = None
        else:
            from feheat.report.plots import draw_groups

            picture = picture or Path(tempfile.mkdtemp(prefix="feheat-inspect-")) / "groups.png"
            refuse_to_replace([picture], inputs)
            draw_groups(found, picture)
    if as_json:
        print_json(facts)
        return
    if survey:
        from feheat.cli.survey import print_survey

        print_survey(survey)
    if found is None:
        return
    print(end="\n" if survey else "")
    from feheat.cli.closing import print_table
    from feheat.physics.groups import extent, place

    quality, types = facts["quality"], ", ".join(block.type.name for block in found.blocks)
    print(
        f"{facts['dim']}D, {facts['nodes']:,} nodes, {facts['cells']:,} cells ({types}), "
        f"{facts['bodies']} {'body' if facts['bodies'] == 1 else 'bodies'}"
    )
    print(f"{('Length', 'Area', 'Volume')[found.dim - 1]} {facts['measure']:.6g}; {extent(found)}")
    print(
        f"Quality, where 1 is best: mean {quality['mean']:.2f}, "
        f"worst {quality['min']:.2g} at {place(quality['worst_at'])}\n"
    )
    kinds = {found.dim: "region", found.dim - 1: "face"}
    rows = (
        [
            group["name"],
            kinds.get(group["dim"], ("points", "edges")[group["dim"] > 0]),
            f"{group['count']:,}",
            f"{group['measure']:.6g}",
        ]
        for group in facts["groups"]
    )
    print_table(["Group", "Kind", "Count", "Measure"], rows, (0, 1))
    if picture:
        print(f"Picture of the groups: {picture}")


def mesh(
    case: CasePath,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="A .msh, .vtu, .xdmf or .inp file.")],
    settings: Settings = None,
) -> None:
    """Mesh a case without solving it."""
    with guarded(case), collect_files_read() as inputs:
        from feheat.geometry.meshing import mesh_for
        from feheat.mesh.writing import write_mesh
        from feheat.model.case import resolve

        made = mesh_for(resolve(load_case(case, settings)))
        refuse_to_replace([output, output.with_suffix(".h5")] if output.suffix.lower() == ".xdmf" else [output], inputs)
        write_mesh(made, output)
    print(f"{made.cell_count:,} cells and {made.node_count:,} nodes written to {output}")
