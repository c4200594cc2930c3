"""Arrays in temporary files."""

import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tensorly_demag._routes.streamed import spool

from .helpers import noise


def test_threads_can_read_and_write_one_spool_at_once():
    values = noise((400, 12, 5))
    stored = spool.Spool([(400,), (1,) * 12, (5,), (3,)], 0, values.dtype)
    stored.write(values, ())

    def double(row):
        window = (slice(row, row + 1),)
        stored.write(2 * stored.block(window), window)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(double, range(len(values))))
    assert np.array_equal(stored.block(()), 2 * values)


@pytest.mark.parametrize("lead", range(4))
def test_a_spool_gives_back_any_window(lead):
    random, values = np.random.default_rng(lead), noise((23, 17, 11))
    cuts = [(5, 1, 17), (9, 8), (4, 4, 3), (1, 2)]
    cuts[lead] = (values.shape[lead],)
    stored = spool.Spool(cuts, lead, values.dtype)
    for strip in reversed(stored.strips):
        stored.write(values[strip], strip)
    for _ in range(50):
        window = tuple(slice(*sorted(random.integers(0, n + 1, 2))) for n in values.shape)
        assert np.array_equal(stored.block(window), values[window])


def test_a_spool_lies_in_the_temporary_directory_of_dask(tmp_path, monkeypatch):
    dask, folders, usual = pytest.importorskip("dask"), [], tempfile.TemporaryFile
    monkeypatch.setattr(
        tempfile, "TemporaryFile", lambda dir: folders.append(dir) or usual(dir=dir)
    )
    with dask.config.set({"temporary-directory": tmp_path / "new"}):
        assert spool.room_on_disk(pytest.importorskip("dask.array").ones(3))
        spool.Spool([(4,)], 0, float)
    assert folders == [str(tmp_path / "new")] * 2
