"""Noise beyond memory, on two workers of 2 GB each or on dask's own threads."""

import math

import numpy as np

import tensorly_demag as tld

from .common import cost, label, peak_megabytes, row
from .turns import duration, figure, once

TOL = 1e-5


def _noise(shape, chunk):
    import dask.array as da

    random = da.random.default_rng(0)
    return random.random((*shape, 3), np.float32, chunks=(chunk,) * 3 + (3,)) - np.float32(0.5)


def on_a_cluster(shape, chunk):
    """The time includes making the noise."""
    from dask.distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    grid, M = tld.Grid(shape, 1e-9), _noise(shape, chunk)
    with (
        LocalCluster(n_workers=2, memory_limit="2GB", **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(peak_megabytes)  # which has them import the package

        def run():
            H = tld.demag_field(M, grid, TOL)
            H.sum().compute()
            return H

        H, elapsed = once(run)
        peaks = max(client.run(peak_megabytes).values()), peak_megabytes()
        corner = H[:16, :16, :16].compute()
    work = f"Noise in float32 on a cluster, {label(shape)} cells, {M.nbytes / 1e9:.1f} GB"
    memory = "{} MB in a worker, {} MB in the client".format(*map(figure, peaks))
    return [row(work, duration(elapsed), memory, error=_error(M, corner), tol=TOL)]


def _error(M, corner):
    """At one cell, against the kernel summed over every block."""
    import dask

    N, cell = tld.demag_kernel(tld.Grid(M.shape[:3], 1e-9), 1e-9), np.subtract(corner.shape[:3], 1)
    edges = [np.cumsum([0, *sizes]) for sizes in M.chunks[:3]]

    def part(block, at):
        result = np.zeros(3)
        for a, b in np.ndindex(3, 3):
            windows = zip(N[a][b].factors, cell, M.shape, edges, at)
            rows = [f[c : c + n][::-1][e[i] : e[i + 1]] for f, c, n, e, i in windows]
            result[a] -= tld.tenalg.inner((N[a][b].weights, rows), block[..., b].astype(float))
        return result

    blocks = M.to_delayed()[..., 0]
    expected = sum(
        dask.compute(*(dask.delayed(part)(blocks[at], at) for at in np.ndindex(blocks.shape)))
    )
    return (
        np.linalg.norm(corner[-1, -1, -1] - expected)
        / np.linalg.norm(corner)
        * math.sqrt(corner.size / 3)
    )


def in_default_chunks(shape):
    """Float64 at the default ``tol``, on dask's own threads."""
    import dask.array as da

    M = da.random.default_rng(0).standard_normal((*shape, 3))
    elapsed = once(lambda: tld.demag_field(M, tld.Grid(shape, 1e-9)).max().compute())[1]
    size = figure(M.nbytes / 1e9)
    work = f"Noise on dask's default chunks and threads, {label(shape)} cells, {size} GB"
    return [row(work, *cost(elapsed))]
