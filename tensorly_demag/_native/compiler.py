"""Building the library. The build runs this file alone, so it imports nothing of the package.

``python compiler.py OUTPUT`` builds by hand: see ``--help``.
"""

from __future__ import annotations

import argparse
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

FOLDER = Path(__file__).parent
LIBRARY = "libengine" + {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
ZIG = [sys.executable, "-m", "ziglang", "cc"]

#: For each width of vector in bytes, the flags that allow it on x86-64.
_X86 = {64: ["-mavx512f", "-mfma"], 32: ["-mavx2", "-mfma"], 16: []}
#: What is compiled for each of them, by name: its numbers, its source, and its count of arguments.
ENTRIES = {
    "float32": ("float", "engine.cpp", 3),
    "float64": ("double", "engine.cpp", 3),
    "points": ("double", "points.cpp", 2),
    "stencils": ("double", "stencils.cpp", 2),
    "tucker": ("double", "tucker.cpp", 3),
}
_FLAGS = ["-std=c++17", "-O2", "-fPIC", "-ffp-contract=fast", "-fvisibility=hidden"]
#: Nothing of the C++ library is used, and leaving it out saves zig two minutes.
_FLAGS += ["-fno-exceptions", "-fno-rtti", "-nostdinc++"]
#: Uses what the engine needs of a compiler, and fails unless that builds for this Python.
_PROBE = """
static_assert(sizeof(void*) == 8, "the engine needs 64 bits");
#if defined(__x86_64__) != IS_X86 || defined(__aarch64__) != IS_ARM
#error "this compiler builds for another processor"
#endif
#if defined(__CYGWIN__)
#error "a Python of Windows cannot load Cygwin's libraries"
#endif
using Vector = double __attribute__((vector_size(16)));
extern "C" double probe(Vector v) { if constexpr (true) return (v * v)[0]; }
"""
_COMPARE = """import ctypes, sys
sys.exit(ctypes.CDLL(sys.argv[1]).sources_digest() % 2**32 != int(sys.argv[2]))
"""
_PROCESSORS = {"amd64": "x86_64", "arm64": "aarch64"}


def processor() -> str:
    """What this Python was built for, by zig's name. Under emulation the machine is another."""
    name = sysconfig.get_platform().rpartition("-")[2].lower()
    if sys.platform == "darwin":  # one Python may serve both, and the system says which runs
        name = os.uname().machine
    return _PROCESSORS.get(name, name)


def sources_digest() -> int:
    """Tells a library that was built from these sources from one that was not."""
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.[ch]pp"))))


def system_compiler() -> list[str] | None:
    """The first compiler that builds a small library: ``CXX``, ``CC`` or a usual one."""
    named = [words_of(text) for key in ("CXX", "CC") if (text := os.environ.get(key, "").strip())]
    usual = [] if os.environ.get("CXX") else [["gcc"], ["clang"], ["cc"]]
    wanted = [f"-DIS_X86={processor() == 'x86_64':d}", f"-DIS_ARM={processor() == 'aarch64':d}"]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.cpp")
        source.write_text(_PROBE)
        for command in named + usual:
            try:
                _run([*command, *_FLAGS, *wanted, "-shared", source, "-o", Path(folder, LIBRARY)])
            except OSError:
                continue
            return command
    return None


def words_of(command: str, is_windows: bool = sys.platform == "win32") -> list[str]:
    """A command's words. On Windows a backslash is no escape, and a path may lack its quotes."""
    if shutil.which(command):
        return [command]
    try:
        return shlex.split(command.replace("\\", "\\\\") if is_windows else command)
    except ValueError:  # an open quote
        return [command]


def is_current(library: Path) -> bool:
    """Whether a library loads, and is of these sources and flags. A named compiler builds anew."""
    if "CXX" in os.environ or "CC" in os.environ or not library.exists():
        return False
    try:  # in another process, since Windows cannot replace a library that is loaded
        _run([sys.executable, "-c", _COMPARE, library.resolve(), str(sources_digest())])
    except OSError:
        return False
    return library.stat().st_mtime > Path(__file__).stat().st_mtime


def build(output: Path, target: str | None = None, flags: Sequence[str] = ()) -> None:
    """Build for this machine, or with zig for a ``target`` such as ``aarch64-macos``."""
    if not target and sys.maxsize < 2**32:
        raise OSError("the engine needs a Python of 64 bits")
    command = None if target else system_compiler()
    if command is None:
        if not importlib.util.find_spec("ziglang"):
            raise OSError("there is no C++ compiler, and the package ziglang is not installed")
        if sys.platform == "win32":  # zig itself may be a program for another processor
            target = target or f"{processor()}-windows-gnu"
        # By default zig would tune for this very processor, and a wheel would run on no other.
        command = [*ZIG, *(["-target", target] if target else []), "-mcpu=baseline", "-g0"]
    is_x86 = (target or processor()).startswith("x86_64")
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        units = {Path(folder, f"{index}.o"): unit for index, unit in enumerate(_units(is_x86))}
        common = [*command, *_FLAGS, *flags]
        list(pool.map(lambda path: _run([*common, *units[path], "-c", "-o", path]), units))
        built = Path(folder, output.name)
        _run([*command, *flags, "-shared", *units, "-o", built])
        output.unlink(missing_ok=True)  # a running program may have the old file mapped
        output.write_bytes(built.read_bytes())


def _units(is_x86: bool) -> Iterator[list[str | Path]]:
    for width, allowed in _X86.items() if is_x86 else [(16, [])]:
        for name, (real, source, _) in ENTRIES.items():
            defined = [f"-DREAL={real}", f"-DVECTOR_BYTES={width}", f"-DENTRY=run_{name}_{width}"]
            yield [*allowed, *defined, FOLDER / source]
    for source in ("board.cpp", "jobs.cpp"):
        yield ["-DREAL=double", "-DVECTOR_BYTES=16", FOLDER / source]
    yield [f"-DSOURCES_DIGEST={sources_digest()}u", FOLDER / "identity.cpp"]


def _run(command: Sequence[str | Path]) -> None:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise OSError(f"{shlex.join(map(str, command))} failed:\n{done.stderr}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description="Build the engine. Other flags go to the compiler."
    )
    parser.add_argument("output", type=Path)
    parser.add_argument("--target", help="cross-compile with zig, as for x86_64-windows")
    options, others = parser.parse_known_args()
    build(options.output, options.target, others)
