"""Nanoseconds for one unit of each kind of work that `cost_model` counts.

``python -m benchmarks.refit`` measures them and prints these tables. They were fitted on a two-core
CPU, hold to about 30%, and matter only in their ratios.
"""

from __future__ import annotations

from typing import TypeAlias

RATES = {
    "compiled FFT call": 2.4e4,
    "compiled FFT value": 0.75,
    "compiled FFT product": 0.0099,
    "compiled FFT": 0.072,
    "compiled matrix call": 4.1e4,
    "compiled matrix value": 0.1,
    "compiled matrix product": 0.01,
    "compiled matrix": 0.016,
    "compiled uncached value": 0.59,
    "array FFT call": 2e5,
    "array FFT value": 4.9,
    "array FFT product": 3.1,
    "array FFT": 0.039,
    "array matrix call": 1.9e6,
    "array matrix value": 1.2,
    "array matrix product": 0.38,
    "array matrix": 0.023,
    "array uncached value": 0.65,
    "terms call": 7.5e6,
    "terms cell": 1.5e3,
    "scattered point": 6e4,
    "table pair": 2e3,
    "table entry": 3,
    "frame fit": 3,
    "scan call": 1e7,
    "scan entry": 50,
    "scan point": 5e3,
    "field call": 3.2e6,
    "field factor": 64,
    "field basis": 1.3,
    "field result core": 24,
    "field input core": 1.4,
    "field core face": 5.6,
    "energy call": 2.3e6,
    "energy factor": 27,
    "energy core": 36,
    "compression call": 1.4e6,
    "compression cell": 4.7,
    "compression sketch": 0.26,
    "compression basis": 0.56,
    "compression core": 2.2,
    "truncation call": 5e6,
    "expansion cell": 4.2,
    "expansion product": 0.12,
}
#: The rates are those of the widest vectors. Narrower ones, by their bytes, take this much longer.
SLOWDOWN = {32: 1.3, 16: 2.2}

#: How much of each kind of work a step takes.
Work: TypeAlias = dict[str, float]


def nanoseconds(*steps: Work) -> float:
    return sum(RATES[kind] * count for work in steps for kind, count in work.items())
