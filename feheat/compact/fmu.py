"""A compact model as a co-simulation FMU of FMI 2.0. It holds compiled C and its source, and needs no Python."""

import os
import shlex
import shutil
import subprocess
import sys
import uuid
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring
from zipfile import ZIP_DEFLATED, ZipFile

from feheat.compact.model import CompactModel
from feheat.errors import InputError
from feheat.version import __version__

_BINARIES = {"win32": "win64/{}.dll", "darwin": "darwin64/{}.dylib"}


def compiler() -> list[str]:
    given = os.environ.get("CC", "")
    for command in [shlex.split(given, posix=os.name != "nt")] if given.strip() else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    raise InputError(
        "An FMU holds compiled code, and no C compiler was found. Install gcc or clang, or name one in the "
        "environment variable CC. The other formats need none."
    )


def write_fmu(model: CompactModel, name: str, variables: Sequence[str], file: BinaryIO) -> None:
    """`name` and the `variables`, one for each output, are plain identifiers."""
    sizes = {"INPUTS": len(model.inputs), "OUTPUTS": len(model.outputs), "STATES": len(model.rates)}
    header = "".join(f"#define {key} {size}\n" for key, size in sizes.items())
    for key, array in (("RATES", model.rates), ("B", model.B), ("C", model.C)):
        header += f"static const double {key}[] = {{\n" + ",\n".join(map(repr, array.ravel().tolist())) + "};\n"
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, header)}}}"
    sources = {
        "model.h": f'{header}#define GUID "{guid}"\n',
        "fmu.c": files("feheat.compact").joinpath("fmu.c").read_text(encoding="ascii"),
    }
    with TemporaryDirectory() as folder, ZipFile(file, "w", ZIP_DEFLATED) as archive:
        for source, text in sources.items():
            Path(folder, source).write_text(text, encoding="ascii")
            archive.writestr(f"sources/{source}", text)
        command = [*compiler(), "-std=c99", "-O2", "-shared", "-fPIC", "fmu.c", "-o", "fmu.bin", "-lm"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise InputError(f"{command[0]} could not compile the FMU. Name gcc or clang in CC. {done.stderr[-500:]}")
        archive.write(Path(folder, "fmu.bin"), "binaries/" + _BINARIES.get(sys.platform, "linux64/{}.so").format(name))
        archive.writestr("modelDescription.xml", _description(model, name, variables, guid))


def _description(model: CompactModel, name: str, variables: Sequence[str], guid: str) -> bytes:
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid)
    root.set("description", f"A thermal model. It holds for times from {model.shortest_time:g} s on.")
    root.set("generationTool", f"feheat {__version__}")
    abilities = ("canHandleVariableCommunicationStepSize", "canGetAndSetFMUstate", "canNotUseMemoryManagementFunctions")
    kind = SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=name)
    SubElement(SubElement(kind, "SourceFiles"), "File", name="fmu.c")
    units, power_unit = SubElement(root, "UnitDefinitions"), model.power_unit.replace("²", "2")
    metres = {"W": "2", "W/m": "1", "W/m2": "0"}[power_unit]
    SubElement(SubElement(units, "Unit", name=power_unit), "BaseUnit", kg="1", m=metres, s="-3")
    SubElement(SubElement(units, "Unit", name="K"), "BaseUnit", K="1")
    listed, structure = SubElement(root, "ModelVariables"), SubElement(root, "ModelStructure")
    outputs, initial = SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")

    def add(variable: str, causality: str, description: str, **keys: str) -> None:
        entry = SubElement(listed, "ScalarVariable", name=variable, valueReference=str(len(listed)))
        entry.attrib |= {"causality": causality, "description": description}
        SubElement(entry, "Real", keys)

    for variable, source in zip(variables, model.inputs, strict=False):
        add(f"power_{variable}", "input", f"The power of {source!r}", unit=power_unit, start="0")
    for variable, output, level in zip(variables, model.outputs, model.unpowered, strict=True):
        text = f"The rise of {output!r}, which is at {level:.6g} °C without power"
        add(f"rise_{variable}", "output", text, unit="K", relativeQuantity="true")
        for unknowns in (outputs, initial):
            SubElement(unknowns, "Unknown", index=str(len(listed)), dependencies="")
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True)
