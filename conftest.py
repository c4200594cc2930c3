"""Shared by the tests and the doctests. ``TENSORLY_BACKEND`` chooses the backend they run on."""

import os
from pathlib import Path

import numpy as np
import pytest
import tensorly as tl
import threadpoolctl
from hypothesis import HealthCheck, settings

import tensorly_demag as tld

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
def torch(switch):
    """The module, with TensorLy on its backend."""
    module = pytest.importorskip("torch")
    switch("pytorch")
    return module
