"""Optional dependencies, imported on use."""

from __future__ import annotations

import importlib
from types import ModuleType

#: These are the files that the ``mesh`` extra reads.
MESH_SUFFIXES = (".stl", ".obj", ".ply", ".3mf", ".glb")
#: These files of CAD programs hold no triangles, and have to be exported.
CAD_SUFFIXES = (".step", ".stp", ".iges", ".igs", ".brep", ".x_t", ".sldprt", ".fcstd", ".f3d")


def optional(module: str, extra: str, package: str = "") -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, which is not installed: run 'pip install {package}', "
            f"or install tensorly_demag with its [{extra}] extra"
        ) from error
