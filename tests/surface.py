"""What programs and pickles rely on. ``python -m tests.surface NAME`` records it for a release."""

import argparse
import functools
import inspect
import json
import pickle
import sys
from pathlib import Path
from unittest import mock

import numpy as np

import tensorly_demag as tld
from tensorly_demag._cli import main

from .helpers import native

DATA = Path(__file__).parent / "data"


def public_objects():
    """Every public function and class, and the public members of the classes."""
    for name in sorted(set(tld.__all__) - {"__version__"}):
        value = getattr(tld, name)
        members = {f"{name}.{m}": getattr(value, m) for m in getattr(value, "__all__", ())}
        for path, item in (members or {name: value}).items():
            yield path, item
            if inspect.isclass(item) and not issubclass(item, Warning):
                yield from (
                    (f"{path}.{m}", getattr(item, m)) for m in dir(item) if not m.startswith("_")
                )


def signatures():
    def describe(item):
        is_warning = inspect.isclass(item) and issubclass(item, Warning)
        if not (inspect.isroutine(item) or inspect.isclass(item)) or is_warning:
            return None
        parameters = inspect.signature(item).parameters.values()
        return [[p.name, p.kind.name, repr(p.default)] for p in parameters]

    return {path: describe(item) for path, item in public_objects()}


def parsers():
    """The parser of each command."""
    stop = mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    )
    with stop as parse:
        try:
            main([])
        except SystemExit:
            top = parse.call_args.args[0]
    (commands,) = (a for a in top._actions if isinstance(a, argparse._SubParsersAction))
    return {"": top, **commands.choices}


def flags():
    return {
        f"{command} {flag}": [action.nargs, repr(action.default)]
        for command, parser in parsers().items()
        for action in parser._actions
        for flag in action.option_strings
    }


def stored_objects():
    """One of each thing that a user might pickle."""
    even = tld.Grid((4, 3, 2), (1e-9, 2e-9, 3e-9), (1e-9, 0, -1e-9), "x")
    uneven = tld.Grid.from_edges([0, 1, 2], [0, 1], [0, 0.5, 3])
    points = tld.Points([0.3, 0.6], 0.5, [4, 5, 7])
    M = np.arange(72.0).reshape(4, 3, 2, 3)
    used = tld.DemagOperator(even, 1e-9, method="dense", threads=1)
    used.linear_operator() @ M.ravel()
    return {
        "even": even,
        "uneven": uneven,
        "points": points,
        "data": tld.io.FieldData(M, even, "A/m", "title", "two\nlines", ("a", "b", "c")),
        "used": used,
        "with target": tld.DemagOperator(uneven, target=points),
        "shape": (
            shape := tld.shapes.Box(1, (1, 0.5, 1)) - tld.shapes.Cylinder(0.2, 2, (1, 0.5, 1))
        ),
        "filled": tld.DemagOperator(uneven, fill=shape),
        "charges": tld.PoissonOperator(even),
        "currents": tld.OerstedOperator(uneven, target=points),
        "term": tld.magnumnp.DemagField(1e-6),
        "estimator": tld.decomposition.HOOI(1e-3, 4, n_iter_max=3),
        "partial": functools.partial(tld.demag_field, grid=even),
        "relaxation": tld.relax(native(M + 1), even, 8e5, 1.3e-11, tol=1e-3),
        "iron": tld.solve_magnetostatics(even, 3.0, (0, 1e3, 0), tol=1e-3),
        "graded": tld.Grid.graded([0, 2e-8], [0, 4e-9], [0, 2e-9], 2e-9, fine=1),
        "magnet": (magnet := tld.Magnet(even, 8e5, 1.3e-11, Ku=1e5, Di=1e-3, demag=False)),
        "part": tld.Part(shape, susceptibility=3, remanence=(0, 0, 1e5)),
        "loop": magnet.hysteresis(native(M + 1), [(0, 0, 3e6), (0, 0, 2e6)]),
        "names": {path: item for path, item in public_objects() if inspect.isfunction(item)},
    }


if __name__ == "__main__":
    record = {"signatures": signatures(), "flags": flags()}
    lines = ",\n".join(
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in table.items()) + "\n}"
        for part, table in record.items()
    )
    (DATA / f"surface_{sys.argv[1]}.json").write_text(f"{{\n{lines}\n}}\n")
    (DATA / f"objects_{sys.argv[1]}.pickle").write_bytes(pickle.dumps(stored_objects(), 4))
