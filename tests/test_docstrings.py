"""Every public function explains itself, and its example runs."""

import doctest
import inspect
import re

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


EXPLAINED = FUNCTIONS | {
    path: item
    for path, item in surface.public_objects()
    if inspect.isclass(item) and not issubclass(item, (Warning, tld.io.FieldData))
}


@pytest.mark.parametrize("path", EXPLAINED)
def test_parameters_results_and_an_example_are_given_in_place(path):
    item = EXPLAINED[path]
    text, signature = inspect.getdoc(item), inspect.signature(item)
    entries = re.findall(r"^([\w, ]+) : .*\n {4}\S", text, re.MULTILINE)
    assert set(signature.parameters) - {"self"} <= set(", ".join(entries).split(", "))
    assert not re.search(r"As for|^\$", text, re.MULTILINE)
    if not inspect.isclass(item) and signature.return_annotation != "None":
        assert re.search(r"^Returns\n-+\n.*\n {4}\S", text, re.MULTILINE)
    if not re.search(r"^magnumnp|\.fit", path):  # which their class or the manual shows
        assert ">>>" in text
