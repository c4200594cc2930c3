"""Builds the compiled engine, if it can. All else about the package is in setup.cfg."""

import runpy
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

COMPILER = runpy.run_path("tensorly_demag/_native/compiler.py")


class BuildLibrary(build_ext):
    """A plain shared library, which needs neither Python's headers nor its compiler."""

    def get_ext_filename(self, fullname):
        return str(Path(*fullname.split(".")).with_name(COMPILER["LIBRARY"]))

    def run(self):
        (extension,) = self.extensions
        output = Path(self.get_ext_fullpath(extension.name))
        output.parent.mkdir(parents=True, exist_ok=True)
        try:
            if not COMPILER["is_current"](output):
                COMPILER["build"](output)
        except OSError as error:
            self.warn(f"the engine was not built, so the slower array engine will run: {error}")


class WheelForEveryPython(bdist_wheel):
    def get_tag(self):
        return "py3", "none", super().get_tag()[2]


setup(
    ext_modules=[Extension("tensorly_demag._native.libengine", [], optional=True)],
    cmdclass={"build_ext": BuildLibrary, "bdist_wheel": WheelForEveryPython},
)
