"""Gmsh has one global state for the whole process. This lends it out, clean and silent."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from feheat.errors import InputError

_lock = threading.Lock()


def load_gmsh() -> None:
    try:
        import gmsh

        gmsh.isInitialized()
    except (OSError, AttributeError) as error:
        raise InputError(
            f"Gmsh, which makes the mesh, cannot load its system libraries ({error}). Install them.\n"
            "Debian, Ubuntu: sudo apt-get install libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 "
            "libgomp1\n"
            "Fedora, RHEL: sudo dnf install mesa-libGLU mesa-libGL libXrender libXcursor libXft libXinerama libgomp"
        ) from error


def user_has_session() -> bool:
    """Whether someone else in this process has initialised Gmsh."""
    with _lock:
        return "gmsh" in sys.modules and bool(sys.modules["gmsh"].isInitialized())


@contextmanager
def gmsh_session() -> Iterator[None]:
    import gmsh

    with _lock:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            yield
        except Exception as error:
            if type(error) is not Exception:  # Gmsh raises the bare class
                raise
            raise InputError(
                f"Gmsh cannot build or mesh the geometry: {error}. Look for faults in the file, and for faces that "
                "only just touch or nearly coincide; a smaller mesh.size may help."
            ) from error
        finally:
            gmsh.finalize()
