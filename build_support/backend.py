"""setuptools' build backend, which also asks for a compiler where the system has none."""

import runpy
from pathlib import Path

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

COMPILER = runpy.run_path(str(Path(__file__).parents[1] / "tensorly_demag/_native/compiler.py"))
#: Only where it has wheels: a requirement that cannot be met would fail the whole installation.
_MACHINES = ("x86_64", "AMD64", "aarch64", "arm64", "ARM64")
_ZIG = "ziglang>=0.13; sys_platform in 'linux darwin win32' and ({})".format(
    " or ".join(f"platform_machine == '{machine}'" for machine in _MACHINES)
)


def _compiler():
    return [] if COMPILER["system_compiler"]() else [_ZIG]


def get_requires_for_build_wheel(config_settings=None):
    return [*build_meta.get_requires_for_build_wheel(config_settings), *_compiler()]


def get_requires_for_build_editable(config_settings=None):
    return [*build_meta.get_requires_for_build_editable(config_settings), *_compiler()]
