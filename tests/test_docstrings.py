"""Every public function explains itself, and its example runs."""

import doctest
import inspect

import numpy as np
import pytest
import tensorly as tl

import tensorly_demag as tld

from . import surface

FUNCTIONS = {
    path: item
    for path, item in surface.public_objects()
    if inspect.isroutine(item) and item.__module__.startswith("tensorly_demag")
}
METHODS = [path for path, item in FUNCTIONS.items() if "." in item.__qualname__]


@pytest.mark.parametrize("path", METHODS)
def test_examples_of_methods(path):
    """``--doctest-modules`` misses them where a class names the package as its module."""
    names = {"np": np, "tl": tl, "tld": tld}
    test = doctest.DocTestParser().get_doctest(FUNCTIONS[path].__doc__, names, path, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0
