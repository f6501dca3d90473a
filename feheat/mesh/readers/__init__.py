"""One module for each mesh format. Each has `read(path) -> Listing`."""

import os
from importlib import import_module
from pathlib import Path

from feheat.errors import InputError
from feheat.mesh.readers.listing import RawMesh
from feheat.model.files_read import note_read

READERS = {
    suffix: module
    for module, suffixes in {
        "msh": ".msh .msh2 .msh4",
        "abaqus": ".inp",
        "exodus": ".e .exo .ex2 .exii .g .gen",
        "med": ".med .rmed",
        "unv": ".unv",
        "nastran": ".bdf .nas .dat .fem",
        "medit": ".mesh",
        "vtk": ".vtk",
        "vtu": ".vtu",
        "xdmf": ".xdmf .xmf",
    }.items()
    for suffix in suffixes.split()
}


def read_listing(path: Path) -> RawMesh:
    """What the file holds, as it stands. The caller adds the file's name to any error."""
    if not path.is_file():
        raise InputError("there is no such file. Check the path; in a case it is relative to the case file.")
    if path.suffix.lower() not in READERS:
        raise InputError(f"'{path.suffix}' is no known mesh format. Save the mesh as one of: {' '.join(READERS)}.")
    if not os.access(path, os.R_OK):
        raise InputError("there is no permission to read it.")
    if not path.stat().st_size:
        raise InputError("the file is empty. Export the mesh again.")
    reader = import_module(f"{__name__}.{READERS[path.suffix.lower()]}")
    try:
        return reader.read(note_read(path))
    except InputError:
        raise
    except Exception as error:  # damage surfaces as any error that numpy, HDF5, XML or meshio can raise
        detail = str(error)[:200] or type(error).__name__
        raise InputError(
            f"the file is truncated, corrupt or not a {path.suffix} mesh ({detail}). Export the mesh again."
        ) from error
