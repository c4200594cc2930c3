"""The command line, from start to exit."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import tensorly_demag as tld

from .common import duration, noise, race, row


def _run(*arguments):
    command = [sys.executable, "-m", "tensorly_demag", *arguments]
    subprocess.run(command, check=True, capture_output=True)


def folder():
    grid = tld.Grid((256, 256, 1), 2e-9)
    with tempfile.TemporaryDirectory() as name:
        for index in range(500):
            M = (8e5 + index) * noise(grid.shape)
            tld.io.write_ovf(Path(name, f"m{index:03}.ovf"), M, grid, encoding="binary4")
        times = race(3, energy=partial(_run, "energy", name), start=partial(_run, "--version"))
    work = "``tensorly-demag energy`` on 500 Binary 4 files of 256 x 256 x 1, from start to exit"
    return [
        row(work, duration(times["energy"])),
        row("``tensorly-demag --version``", duration(times["start"])),
    ]
