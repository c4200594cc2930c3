"""Shared by the tests and the doctests. ``TENSORLY_BACKEND`` chooses the backend they run on."""

import collections
import os
import random
import sys
from pathlib import Path

import numpy as np
import pytest
import tensorly as tl
import threadpoolctl
from hypothesis import HealthCheck, settings

import tensorly_demag as tld
from tensorly_demag._core import memory

collect_ignore = [
    "doc/conf.py",
    "doc/_build",
    "doc/auto_examples",
    "doc/generated",
    "doc/pictures",
    "tests/data",
    "tests/strict_torch.py",
]

if expected := os.environ.get("EXPECTED_PACKAGE"):  # a check of a wheel must not test the checkout
    assert Path(tld.__file__).resolve().is_relative_to(Path(expected).resolve()), tld.__file__
os.environ["MPLBACKEND"] = "Agg"
if "PYTEST_XDIST_WORKER" in os.environ:  # the other workers have the other cores
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpoolctl.threadpool_limits(1)
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    sweeps = collections.defaultdict(list)
    for item in items:
        if item.get_closest_marker("covering") and not item.get_closest_marker("slow"):
            sweeps[item.function].append(item)
    for cases in sweeps.values():
        for item in _beyond_a_cover(cases, *cases[0].get_closest_marker("covering").args):
            item.add_marker("slow")


def _beyond_a_cover(cases, times):
    """Return the cases that are left once each value of each parameter has been taken so often."""
    values = {case: [(k, id(v)) for k, v in case.callspec.params.items()] for case in cases}
    wanted, left = dict.fromkeys((v for own in values.values() for v in own), times), cases[:]
    random.Random(0).shuffle(left)

    def use(case):
        return sum(max(wanted[value], 0) for value in values[case])

    while left and use(best := max(left, key=use)):
        left.remove(best)
        for value in values[best]:
            wanted[value] -= 1
    return left


@pytest.fixture(autouse=True)
def _usual_names(doctest_namespace, request):
    doctest_namespace.update(np=np, tl=tl, tld=tld)
    if isinstance(request.node, pytest.DoctestItem):  # examples write files
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


@pytest.fixture
def switch():
    """``tl.set_backend``, undone after the test."""
    before = tl.get_backend()
    yield tl.set_backend
    tl.set_backend(before)


@pytest.fixture
def limit(monkeypatch):
    """A function that sets the bytes of the host's memory."""

    def set_limit(size):
        monkeypatch.setattr(memory, "host_limit", lambda: memory.Limit(size, "the test's limit"))

    return set_limit


@pytest.fixture
def strict(switch, monkeypatch):
    """TensorLy on its cupy backend, over a strict stand-in."""
    from tests import strict_cupy

    if "cupy" in sys.modules:
        pytest.skip("the real CuPy is loaded")
    for name, module in strict_cupy.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    switch("cupy")
    yield
    del sys.modules["tensorly.backend.cupy_backend"]
    del tl.backend.BackendManager._loaded_backends["cupy"]
    del tl.backend.core.Backend._available_backends["cupy"]


@pytest.fixture
def torch(switch):
    """The module, with TensorLy on its backend."""
    module = pytest.importorskip("torch")
    switch("pytorch")
    return module
