"""Gmsh has one global state for the whole process. This lends it out, clean and silent."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from feheat.errors import InputError
from feheat.geometry.process_state import locale_and_stack_kept, signals_and_paths_kept

_lock = threading.Lock()


def _renew_lock() -> None:
    """The thread that may hold the lock does not exist in a forked child."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def load_gmsh() -> None:
    try:
        import gmsh

        gmsh.isInitialized()
    except ModuleNotFoundError as error:
        raise InputError(
            "Gmsh, which makes the mesh, is not installed. PyPI has no build of it for Linux on ARM: install "
            "python-gmsh from conda-forge, then `pip install --no-deps pygmsh`. "
            "Mesh files and 1D models need no Gmsh."
        ) from error
    except (OSError, AttributeError) as error:
        raise InputError(
            f"Gmsh, which makes the mesh, cannot load its system libraries ({error}). Install them.\n"
            "Debian, Ubuntu: sudo apt-get install libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 "
            "libgomp1\n"
            "Fedora, RHEL: sudo dnf install mesa-libGLU mesa-libGL libXrender libXcursor libXft libXinerama libgomp"
        ) from error


def user_has_session() -> bool:
    """Whether someone else in this process has initialised Gmsh."""
    if "gmsh" not in sys.modules:
        return False
    load_gmsh()  # this waits if another thread is still importing it
    with _lock:
        return bool(sys.modules["gmsh"].isInitialized())


@contextmanager
def gmsh_session() -> Iterator[None]:
    import gmsh

    with _lock, locale_and_stack_kept():
        with signals_and_paths_kept():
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
