"""Nanoseconds for one unit of each kind of work that `cost_model` counts.

``python -m benchmarks.refit`` measures them and prints this table. They were fitted on a two-core
CPU, hold to about 30%, and matter only in their ratios.
"""

from __future__ import annotations

from typing import TypeAlias

RATES = {
    "compiled FFT call": 2.1e4,
    "compiled FFT value": 0.31,
    "compiled FFT product": 0.01,
    "compiled FFT": 0.033,
    "compiled matrix call": 4e4,
    "compiled matrix value": 0.1,
    "compiled matrix product": 0.01,
    "compiled matrix": 0.01,
    "array FFT call": 1e5,
    "array FFT value": 2,
    "array FFT product": 0.5,
    "array FFT": 0.2,
    "array matrix call": 1e5,
    "array matrix value": 1,
    "array matrix product": 1.5,
    "array matrix": 0.012,
    "terms call": 1.4e7,
    "terms cell": 3.2e3,
    "scattered point": 6e4,
    "table pair": 2e3,
    "table entry": 3,
    "frame fit": 3,
    "scan call": 1e7,
    "scan entry": 50,
    "scan point": 5e3,
    "field call": 7e6,
    "field factor": 120,
    "field basis": 4,
    "field result core": 35,
    "field input core": 5,
    "field core face": 20,
    "energy call": 2e6,
    "energy factor": 35,
    "energy core": 60,
    "compression call": 1.9e6,
    "compression cell": 5.5,
    "compression sketch": 0.29,
    "compression basis": 5,
    "compression core": 5,
    "truncation call": 5e6,
    "expansion cell": 2,
    "expansion product": 0.14,
}


#: How much of each kind of work a step takes.
Work: TypeAlias = dict[str, float]


def nanoseconds(*steps: Work) -> float:
    return sum(RATES[kind] * count for work in steps for kind, count in work.items())
