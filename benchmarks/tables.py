"""Measure, and write the manual's tables."""

import argparse
import csv
import importlib
import importlib.metadata
import importlib.util
import multiprocessing
import os
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tensorly_demag._native.library import engine

from . import body_cases, codes, graded_cases, history, part_cases, soft_cases
from .contenders import is_installed, run_case

RESULTS = Path(__file__).parent.parent / "doc" / "results"
#: These tables give the errors of grids, and no times.
ERRORS = {
    "bodies": body_cases.errors,
    "iron": soft_cases.errors,
    "parts": part_cases.errors,
    "refined": graded_cases.refinements,
}
#: Each has its headings, and then its cases: module.function, the packages it needs, arguments.
TIMES = {
    "minima": [
        ["Problem and cells", "Time", "OOMMF", "Difference"],
        ("relax_cases.by_relax", ""),
        ("relax_cases.by_magnet", ""),
        ("relax_cases.loop", "", "Standard problem 2", 20),
        ("relax_cases.loop", "", "Fifty hard grains", 40),
    ],
    "graded": [
        ["Body", "Cells", "μ₀H", "On even cells", "Time", "OOMMF"],
        *(
            ("graded_cases.beside_oommf", "", name, None if index else 1000)
            for index, name in enumerate(graded_cases.SMALL)
        ),
    ],
    "costs": [
        ["Work and cells", "First call", "Later calls", "Plain fields", "Error"],
        ("cost_cases.quantities", ""),
        ("cost_cases.on_torch", "torch"),
        *((f"cost_cases.{name}", "") for name in ("uneven", "points", "high_ranks")),
    ],
    "peers": [
        ["Work", "Time", "Peer", "Its time over ours", "Error"],
        ("peer_cases.tucker_of_an_array", ""),
        ("peer_cases.trains", "teneva", (200,) * 3, 20),
        ("peer_cases.trains", "teneva", (32,) * 10, 12),
        ("peer_cases.soft_cube", "magpylib_material_response"),
        ("peer_cases.currents", "magnumnp"),
        ("peer_cases.standard_problem_4", "magnumnp"),
    ],
    "large": [
        ["Work", "Time", "Peak memory", "Error"],
        *((f"large_cases.{name}", "") for name in ("folder", "array", "flower")),
        ("large_cases.relaxing", "", 4096),
        *((f"large_cases.{name}", "") for name in ("grain", "iron_from_a_mask")),
        *(("large_cases.iron_as_a_part", "", n) for n in (50, 100)),
        *(("streamed_cases.in_default_chunks", "dask", s) for s in [(16000, 16000, 1), (640,) * 3]),
        ("streamed_cases.on_a_cluster", "distributed", (16384, 16384, 1), 2048),
        ("streamed_cases.on_a_cluster", "distributed", (512,) * 3, 128),
    ],
}
#: These judge the planner's choices. They are printed when named, and are not in the manual.
CHECKS = "auto", "planner"


def run_apart(name, needs, *arguments):
    if not is_installed(needs):
        print(f"{name} is left out, since it needs {needs}.", file=sys.stderr)
        return []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        rows = pool.submit(run_case, name, arguments).result()
    print(*map(" | ".join, rows), sep="\n", file=sys.stderr)
    return rows


def measured(name, folder):
    """Return the tables that a name stands for."""
    if name == "codes":
        return codes.tables(folder)
    if name in ERRORS:
        return {name: ERRORS[name]()}
    headings, *cases = TIMES[name]
    return {name: [headings, *(row for case in cases for row in run_apart(*case))]}


def describe_machine():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    name = next(
        (line.partition(": ")[2] for line in lines if "model name" in line), platform.machine()
    )
    packages = [
        "numpy",
        "scipy",
        "tensorly",
        "torch",
        "dask",
        "magpylib",
        "magpylib_material_response",
        "magnumnp",
        "teneva",
    ]
    versions = [
        f"{p} {importlib.metadata.version(p)}" for p in packages if importlib.util.find_spec(p)
    ]
    software = ", ".join([f"Python {platform.python_version()}", *versions])
    return f"{os.cpu_count()} cores ({name}; {engine()}) with {software}."


def record_machine(path, table):
    """Note where a table was measured, in a list that has one item for each machine."""
    items = re.findall(r"- For (.*?): (.*)", path.read_text() if path.exists() else "")
    machines = {name: machine for names, machine in items for name in names.split(", ")}
    machines[f"``{table}``"] = describe_machine()
    path.write_text(
        "".join(
            f"- For {', '.join(name for name in machines if machines[name] == each)}: {each}\n"
            for each in dict.fromkeys(machines.values())
        )
    )


def main():
    names = ["codes", *TIMES, *ERRORS]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "tables",
        nargs="*",
        help=f"of {', '.join(names)}, or all of those; or {' or '.join(CHECKS)}",
    )
    parser.add_argument("--ovf", help="a folder of simulators' files, to be timed too")
    parser.add_argument("--output", type=Path, default=RESULTS, help="the folder to write to")
    parser.add_argument(
        "--against", metavar="COMMIT", help=f"print {', '.join(history.TABLES)} beside it"
    )
    options = parser.parse_args()
    if unknown := set(options.tables) - set(
        history.TABLES if options.against else [*names, *CHECKS]
    ):
        parser.error(f"no such table: {', '.join(unknown)}")
    if options.against:
        for table in options.tables or history.TABLES:
            for line in history.TABLES[table](options.against):
                csv.writer(sys.stdout).writerow(line)
                sys.stdout.flush()
        return
    options.output.mkdir(parents=True, exist_ok=True)
    for name in options.tables or names:
        if name == "auto":
            run_apart("planner_cases.auto", "", options.ovf)
        elif name == "planner":
            run_apart("planner_cases.choices", "dask")
        else:
            for table, rows in measured(name, options.ovf).items():
                with open(
                    options.output / f"{table}.csv", "w", newline="", encoding="utf-8"
                ) as file:
                    csv.writer(file, lineterminator="\n").writerows(rows)
            if name not in ERRORS:
                record_machine(options.output / "machine.txt", name)
