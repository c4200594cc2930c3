"""Nanoseconds for one unit of each kind of work that `cost_model` counts.

``python -m benchmarks.refit`` measures them and prints these tables. They lie between the fits on
two CPUs of two cores, hold to about 30%, and matter only in their ratios.
"""

from __future__ import annotations

from typing import TypeAlias

RATES = {
    "compiled FFT call": 2.4e4,
    "compiled FFT value": 0.53,
    "compiled FFT product": 0.01,
    "compiled FFT": 0.083,
    "compiled matrix call": 4.1e4,
    "compiled matrix value": 0.1,
    "compiled matrix product": 0.01,
    "compiled matrix": 0.015,
    "compiled uncached value": 0.36,
    "array FFT call": 1e5,
    "array FFT value": 1.4,
    "array FFT product": 4.3,
    "array FFT": 0.07,
    "array matrix call": 1.5e5,
    "array matrix value": 1.0,
    "array matrix product": 1.8,
    "array matrix": 0.022,
    "array uncached value": 0.37,
    "terms call": 1e7,
    "terms cell": 1.5e3,
    "scattered point": 6e4,
    "table pair": 2e3,
    "table entry": 3,
    "frame fit": 3,
    "scan call": 1e7,
    "scan entry": 120,
    "scan point": 5e3,
    "narrow point": 3e3,
    "narrow cell": 0.06,
    "field call": 4.2e6,
    "field factor": 77,
    "field basis": 0.93,
    "field result core": 22,
    "field input core": 1.5,
    "field core face": 5.9,
    "energy call": 2.7e6,
    "energy factor": 32,
    "energy core": 37,
    "compression call": 1.8e6,
    "compression cell": 6.5,
    "compression sketch": 0.18,
    "compression basis": 1.6,
    "compression core": 2.9,
    "expansion cell": 4.2,
    "expansion product": 0.13,
}
#: The rates are those of the widest vectors. Narrower ones, by their bytes, take this much longer.
SLOWDOWN = {32: 1.3, 16: 2.2}

#: How much of each kind of work a step takes.
Work: TypeAlias = dict[str, float]


def nanoseconds(*steps: Work) -> float:
    return sum(RATES[kind] * count for work in steps for kind, count in work.items())
