"""Nanoseconds for one unit of each kind of work that `cost_model` counts.

``python -m benchmarks.refit`` measures them and prints these tables. They were fitted on two
cores with AVX2, hold to about 30%, and matter only in their ratios. Those of the array engine,
which also serves devices, lie between fits with AVX2 and with AVX-512.
"""

from __future__ import annotations

from typing import TypeAlias

RATES = {
    "compiled FFT call": 3e4,
    "compiled FFT value": 0.57,
    "compiled FFT product": 0.013,
    "compiled FFT": 0.096,
    "compiled matrix call": 4.2e4,
    "compiled matrix value": 0.13,
    "compiled matrix product": 0.013,
    "compiled matrix": 0.018,
    "compiled uncached value": 0.38,
    "array FFT call": 1e5,
    "array FFT value": 1.4,
    "array FFT product": 4.3,
    "array FFT": 0.07,
    "array matrix call": 1.5e5,
    "array matrix value": 1.0,
    "array matrix product": 1.8,
    "array matrix": 0.022,
    "array uncached value": 0.37,
    "terms call": 1.4e7,
    "terms cell": 1.9e3,
    "scattered point": 6e4,
    "table pair": 2e3,
    "table entry": 3,
    "frame fit": 3,
    "scan call": 1e7,
    "scan entry": 120,
    "scan point": 5e3,
    "narrow point": 3e3,
    "narrow cell": 0.06,
    "field call": 7.9e6,
    "field factor": 46,
    "field basis": 1.2,
    "field result core": 9.1,
    "field input core": 2,
    "field core face": 6.7,
    "energy call": 4e6,
    "energy factor": 27,
    "energy core": 32,
    "compression call": 2.6e6,
    "compression cell": 7.9,
    "compression sketch": 0.14,
    "compression basis": 3.9,
    "compression core": 4.1,
    "expansion cell": 4.1,
    "expansion product": 0.14,
}
#: Vectors of so many bytes slow the dense route by this. AVX-512 speeds up both routes about alike.
SLOWDOWN = {16: 1.8}

#: How much of each kind of work a step takes.
Work: TypeAlias = dict[str, float]


def nanoseconds(*steps: Work) -> float:
    return sum(RATES[kind] * count for work in steps for kind, count in work.items())
