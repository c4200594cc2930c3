"""Run the cases, each in a fresh process, and write the tables and the plot of the manual."""

import argparse
import csv
import importlib
import importlib.metadata
import importlib.util
import json
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

RESULTS = Path(__file__).parent.parent / "doc" / "results"

#: For each table, its cases: (module.function, the packages it needs, arguments).
TABLES = {
    "low_rank": [("operator_cases.smooth", None), ("operator_cases.large", None)],
    "dense": [
        ("operator_cases.incompressible", None),
        ("operator_cases.incompressible_with_ducc0", "ducc0"),
        ("operator_cases.dense_profile", None),
        ("operator_cases.layers", None),
        ("operator_cases.auto", None),
        ("operator_cases.torch_on_the_cpu", "torch"),
    ],
    "memory": [
        *((f"operator_cases.memory_{name}", None) for name in (1024, 4096, 16384, "film", "map")),
        ("operator_cases.memory_dask", "dask"),
    ],
    "rivals": [
        ("rival_cases.our_curves", None),
        ("rival_cases.rival", "magnumnp", "magnum.np", [16, 32, 64, 128]),
        ("rival_cases.rival", "neuralmag", "neuralmag", [16, 32, 64, 128]),
        ("rival_cases.standard_problem_4_call", "magnumnp"),
        ("rival_cases.standard_problem_4_call_with_ducc0", "magnumnp ducc0"),
        ("rival_cases.standard_problem_4", "magnumnp"),
    ],
    "toolbox": [
        ("toolbox_cases.tucker_product", None),
        ("toolbox_cases.tucker_of_an_array", None),
        ("toolbox_cases.trains", "teneva"),
    ],
}


def run_here(name, arguments, output):
    if not name.endswith("with_ducc0"):
        sys.modules["ducc0"] = None  # what a plain installation gets
    module, function = name.split(".")
    result = getattr(importlib.import_module(f"benchmarks.{module}"), function)(*arguments)
    Path(output).write_text(json.dumps(result if isinstance(result, dict) else {"rows": result}))


def run_apart(name, needs, *arguments):
    if not all(map(importlib.util.find_spec, (needs or "").split())):
        return {"rows": [[name.partition(".")[2], f"not run: it needs {needs}", "", "", ""]]}
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result.json")
        command = [
            sys.executable,
            "-m",
            "benchmarks",
            "--case",
            json.dumps([name, arguments, str(output)]),
        ]
        environment = os.environ | {"TENSORLY_BACKEND": "numpy", "CUDA_DEVICE": "-1"}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{name} failed:\n{done.stderr[-3000:]}")
        return json.loads(output.read_text())


def draw(curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    ax = figure.subplots()
    others = iter(["--", "s:", "^:"])
    for name, curve in curves.items():
        sizes, times = list(map(int, curve)), list(curve.values())
        if " to " in name:
            ax.loglog(sizes, times, "o-", label=f"tensorly_demag: {name}")
        else:
            label = "F: six FFTs of the doubled grid" if name == "F" else name
            ax.loglog(sizes, times, next(others), color="0.4", markersize=5, label=label)
    ticks = [4**power for power in range(2, 8)]
    ax.set_xticks(ticks, map(str, ticks))
    ax.tick_params(axis="x", which="minor", bottom=False)
    ax.set(xlabel="n, for a cube of n³ cells", ylabel="time of one field evaluation (s)")
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right", fontsize=9)
    figure.savefig(path, dpi=110)


def describe_machine():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    name = next(
        (line.partition(": ")[2] for line in lines if "model name" in line), platform.machine()
    )
    packages = ["numpy", "scipy", "tensorly", "torch", "ducc0", "magnumnp", "neuralmag", "teneva"]
    versions = [
        f"{p} {importlib.metadata.version(p)}" for p in packages if importlib.util.find_spec(p)
    ]
    software = ", ".join([f"Python {platform.python_version()}", *versions])
    return f"Measured on {os.cpu_count()} cores ({name}) with {software}.\n"


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; all by default")
    parser.add_argument("--ovf", help="a folder of OVF files on which to time the choice of route")
    parser.add_argument("--output", type=Path, default=RESULTS, help="the folder to write to")
    parser.add_argument("--case", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.case:
        return run_here(*options.case)
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no such table: {', '.join(unknown)}")
    if options.ovf:
        TABLES["dense"].insert(-1, ("operator_cases.auto_on_files", None, options.ovf))
    options.output.mkdir(parents=True, exist_ok=True)
    for table in options.tables or TABLES:
        rows, curves = [["Work", "Measured", "Target", "Verdict", "Error"]], {}
        for case in TABLES[table]:
            result = run_apart(*case)
            curves |= result.get("curves", {})
            for row in result.get("rows", []):
                rows.append(row)
                print(" | ".join(row), flush=True)
        with open(options.output / f"{table}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
        if curves:
            draw(curves, options.output / "time_against_n.png")
    (options.output / "machine.txt").write_text(describe_machine())


if __name__ == "__main__":
    main()
