"""Measure, and write the tables and the plot of the manual's page on performance."""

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

from . import body_cases, codes, fftw_peer, graded_cases, history, soft_cases
from .common import steady
from .contenders import is_installed, run_case

RESULTS = Path(__file__).parent.parent / "doc" / "results"
#: These tables give the errors of grids, and no times.
ERRORS = {
    "bodies": body_cases.errors,
    "iron": soft_cases.errors,
    "refined": graded_cases.refinements,
}


def cases(folder):
    """For each table, its cases: (module.function, the packages it needs, arguments)."""
    film, cube = (2048, (4096, 4096, 1)), (128, (256,) * 3)
    return {
        "work": [
            *(
                (f"operator_cases.{name}", "")
                for name in ("energies", "geometries", "low_rank_film", "sampling")
            ),
            ("operator_cases.scattered", "magpylib"),
            ("operator_cases.scans", ""),
            ("command_cases.folder", ""),
            ("operator_cases.torch_on_the_cpu", "torch"),
            ("magnumnp_cases.standard_problem_4", "magnumnp"),
        ],
        "relax": [
            ("relax_cases.beside_oommf", ""),
            *(("relax_cases.large_grid", "", n) for n in (256, 1024, 4096)),
            *(("relax_cases.normalising", "", n) for n in (256, 4096)),
            ("relax_cases.relaxed_field", "", 1e-8),
        ],
        "statics": [
            *(
                ("magnet_cases.step", "", shape)
                for shape in [(200, 50, 1), (256, 256, 4), (64,) * 3]
            ),
            ("magnet_cases.minima", ""),
            ("magnet_cases.loop", "", "Standard problem 2", 20),
            ("magnet_cases.loop", "", "Fifty hard grains", 64),
        ],
        "graded": [
            ("graded_cases.field", "", 1000),
            *(("graded_cases.cube", "", edge) for edge in (100, 1000, 10_000)),
            *(("graded_cases.beside_oommf", "", name) for name in graded_cases.SMALL),
            ("graded_cases.vortex", ""),
        ],
        "magnets": [
            ("relax_cases.large_magnet", "", L, n, most)
            for n in (2, 8)
            for L, most in ((10, None), (20, None), (40, None), (80, 25))
        ],
        "shapes": [
            ("body_cases.fractions", "trimesh"),
            *(
                ("body_cases.calls", "", shape)
                for shape in [(128, 32, 1), (1024, 1024, 1), (32,) * 3, (64,) * 3, (128,) * 3]
            ),
            *(
                ("body_cases.thin", "", name, times)
                for name in ("random fractions", "a lens", "a needle")
                for times in (1, 10)
            ),
            ("body_cases.relaxed_disk", ""),
        ],
        "soft": [
            ("soft_cases.cube", "magpylib_material_response"),
            ("soft_cases.plate", ""),
            *(("soft_cases.fluxes", "", saturation) for saturation in (None, 1e6)),
        ],
        "parts": [
            ("part_cases.closed_forms", ""),
            *(("part_cases.pot", "skfem", gap) for gap in (0.1, 0.2, 0.3, 0.4)),
            ("part_cases.coil", "skfem"),
            ("part_cases.cogging", ""),
            *(("part_cases.team_20", "", turns) for turns in (980, 5020)),
            *(("part_cases.size", "", n) for n in (50, 100)),
        ],
        "sources": [
            ("source_cases.beside_the_field", ""),
            ("source_cases.hartree", ""),
            ("source_cases.beside_magnumnp", "magnumnp"),
        ],
        "points": [
            ("point_cases.near", "", name)
            for name in (
                "film",
                "wide film",
                "around",
                "far around",
                "distant",
                "inside",
                "lattice",
            )
        ],
        "auto": [("planner_cases.auto", "", folder)],
        "planner": [("planner_cases.choices", "dask")],
        "large": [
            *(("operator_cases.large_noise", "", shape) for shape in [(512,) * 3, (10**6, 1, 1)]),
            *(("operator_cases.layers", "", shape) for shape in [(32, 32, 200), (256, 256, 32)]),
            *(
                (f"operator_cases.{name}", "")
                for name in ("large_flower", "large_film", "memory_map")
            ),
        ],
        "streamed": [
            ("streamed_cases.on_a_cluster", "distributed", (16384, 16384, 1), *film),
            ("streamed_cases.on_a_cluster", "distributed", (512,) * 3, *cube),
            *(
                ("streamed_cases.in_default_chunks", "dask", shape)
                for shape in [(7000, 7000, 1), (16000, 16000, 1), (368,) * 3, (640,) * 3]
            ),
        ],
        "toolbox": [
            ("toolbox_cases.tucker_product", ""),
            ("toolbox_cases.tucker_of_an_array", ""),
            ("toolbox_cases.trains", "teneva"),
        ],
    }


def run_apart(name, needs, *arguments):
    if not is_installed(needs):
        return [[name.partition(".")[2], f"not run: it needs {needs}", ""]]

    def measure():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(run_case, name, arguments).result()

    rows, mark = steady(measure)
    print(*map(" | ".join, rows), sep="\n", file=sys.stderr)
    return [[work + mark, *rest] for work, *rest in rows]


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
        "neuralmag",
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
    names = ["codes", "fftw", *ERRORS, *cases(None)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(names)}; all by default")
    parser.add_argument("--ovf", help="a folder of simulators' files, to be timed too")
    parser.add_argument("--output", type=Path, default=RESULTS, help="the folder to write to")
    parser.add_argument(
        "--against", metavar="COMMIT", help=f"print {', '.join(history.TABLES)} beside it"
    )
    options = parser.parse_args()
    if unknown := set(options.tables) - set(history.TABLES if options.against else names):
        parser.error(f"no such table: {', '.join(unknown)}")
    if options.against:
        for table in options.tables or history.TABLES:
            for line in history.TABLES[table](options.against):
                csv.writer(sys.stdout).writerow(line)
                sys.stdout.flush()
        return
    options.output.mkdir(parents=True, exist_ok=True)
    for table in options.tables or names:
        if table == "codes":
            rows = codes.table(options.output, options.ovf)
        elif table == "fftw":
            rows = fftw_peer.table()
        elif table in ERRORS:
            rows = ERRORS[table]()
        else:
            found = (row for case in cases(options.ovf)[table] for row in run_apart(*case))
            rows = [["Work", "Measured", "Error"], *found]
            rows = [[cell.replace(" x ", " \u00d7 ") for cell in row] for row in rows]
        print(*map(" | ".join, rows), sep="\n", flush=True)
        with open(options.output / f"{table}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
        record_machine(options.output / "machine.txt", table)
