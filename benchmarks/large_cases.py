"""Large work, which runs once for its time and the peak memory of its process."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.constants import mu_0

import tensorly_demag as tld
from tests import devices, grains

from .common import box, cost, distance, label, noise, problem_3, row, spot_error
from .turns import duration, once


def array():
    M, grid = noise((512,) * 3), box(512)
    H, elapsed = once(partial(tld.demag_field, M, grid))
    work = f"The field of noise on 512³ cells, {M.nbytes / 1e9:.1f} GB"
    return [row(work, *cost(elapsed), error=spot_error(M, H, grid))]


def flower():
    M = tld.sample(tld.states.flower, box(16384))
    H, elapsed = once(partial(tld.demag_field, M, box(16384)))
    measured, error = cost(elapsed), distance(H, tld.demag_field(M, box(16384), 1e-11))
    return [row("The field of a flower in Tucker form on 16384³ cells", *measured, error=error)]


def relaxing(n):
    found, elapsed = once(partial(tld.relax, **problem_3(n)))
    work = f"Relaxing the vortex in Tucker form on {n}³ cells, in {found.steps} steps"
    return [row(work, *cost(elapsed))]


def grain():
    found, elapsed = once((body := grains.box(10_000)).switching_field)
    cells = label(body.case().grid.shape)
    work = f"Switching a grain of 10 µm on {cells} graded cells, at {mu_0 * found:.4f} T"
    return [row(work, *cost(elapsed))]


def iron_from_a_mask():
    grid = box(128)
    chi = 1000.0 * (sum(np.ix_(*np.square(grid.centres))) < 0.25)
    elapsed = once(partial(tld.solve_magnetostatics, grid, chi, (0, 0, 3e5), tol=1e-6))[1]
    return [row("A sphere of iron as a mask on 128³ cells", *cost(elapsed))]


def iron_as_a_part(n):
    elapsed = once(partial(devices.sphere, n))[1]
    return [row(f"A sphere of iron as a part on {n}³ cells", *cost(elapsed))]


def folder():
    grid = tld.Grid((256, 256, 1), 2e-9)
    with tempfile.TemporaryDirectory() as name:
        for index in range(500):
            M = (8e5 + index) * noise(grid.shape)
            tld.io.write_ovf(Path(name, f"m{index:03}.ovf"), M, grid, encoding="binary4")
        command = [sys.executable, "-m", "tensorly_demag", "energy", name]
        elapsed = once(partial(subprocess.run, command, check=True, capture_output=True))[1]
    work = "``tensorly-demag energy`` on 500 files of 256 x 256 x 1 cells, from start to exit"
    return [row(work, duration(elapsed), "")]
