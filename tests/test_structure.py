"""Rules about the source itself."""

import ast
import graphlib
import re
import sys

import tensorly_demag as tld

from .helpers import ROOT

SOURCES = sorted((ROOT / "tensorly_demag").rglob("*.py"))


def imports(path):
    """Absolute names of what a file imports."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*package[: len(package) + 1 - node.level]] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def test_imports_follow_the_layers_in_the_manual():
    rows = re.findall(r"\* - (``.*)", (ROOT / "doc/architecture.rst").read_text(encoding="utf-8"))
    layer = {name: i for i, row in enumerate(rows) for name in re.findall(r"``(\w+)``", row)}
    layer |= dict.fromkeys(["__init__", "__main__"], len(rows))
    for path in SOURCES:
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for name in imports(path):
            assert name[0] != "tensorly_demag" or layer[name[1]] <= layer[own], (path, name)


def test_no_two_packages_import_each_other():
    uses = {}
    for path in SOURCES:
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        found = {name[1] for name in imports(path) if name[0] == "tensorly_demag"}
        uses.setdefault(own, set()).update(found - {own})
    assert len(list(graphlib.TopologicalSorter(uses).static_order())) == len(uses)


def test_only_light_dependencies_are_imported_up_front():
    used = {name[0] for path in SOURCES for name in imports(path)}
    assert used - set(sys.stdlib_module_names) == {
        "numpy",
        "scipy",
        "tensorly",
        "threadpoolctl",
        "tensorly_demag",
    }


def test_the_reference_lists_exactly_the_public_names():
    public = set()
    for name in set(tld.__all__) - {"__version__"}:
        members = getattr(getattr(tld, name), "__all__", None)
        public |= {f"{name}.{member}" for member in members} if members else {name}
    text = (ROOT / "doc/api.rst").read_text(encoding="utf-8")
    assert set(re.findall(r"^   ([\w.]+)$", text, re.MULTILINE)) == public


def test_parameters_are_rarely_any():
    nodes = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    annotations = [
        ast.unparse(n.annotation) for n in nodes if isinstance(n, ast.arg) and n.annotation
    ]
    assert sum("Any" in text for text in annotations) < 0.02 * len(annotations)
