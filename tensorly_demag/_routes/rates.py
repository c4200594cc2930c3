"""Nanoseconds for one unit of each kind of work that `cost_model` counts.

``python -m benchmarks.refit`` measures them and prints this table. They were fitted on a two-core
CPU, hold to about 30%, and matter only in their ratios.
"""

from __future__ import annotations

from typing import TypeAlias

RATES = {
    "compiled FFT call": 2.5e4,
    "compiled FFT value": 0.41,
    "compiled FFT product": 0.01,
    "compiled FFT": 0.037,
    "compiled matrix call": 4e4,
    "compiled matrix value": 0.1,
    "compiled matrix product": 0.01,
    "compiled matrix": 0.0095,
    "compiled uncached value": 0.8,
    "array FFT call": 1.5e5,
    "array FFT value": 4.6,
    "array FFT product": 2,
    "array FFT": 0.05,
    "array matrix call": 6.7e5,
    "array matrix value": 2.1,
    "array matrix product": 0.38,
    "array matrix": 0.015,
    "array uncached value": 0.8,
    "terms call": 4.6e6,
    "terms cell": 840,
    "scattered point": 6e4,
    "table pair": 2e3,
    "table entry": 3,
    "frame fit": 3,
    "scan call": 1e7,
    "scan entry": 50,
    "scan point": 5e3,
    "field call": 4.3e6,
    "field factor": 74,
    "field basis": 1.5,
    "field result core": 12,
    "field input core": 1.2,
    "field core face": 5,
    "energy call": 1.4e6,
    "energy factor": 48,
    "energy core": 41,
    "compression call": 2.4e6,
    "compression cell": 4.4,
    "compression sketch": 0.063,
    "compression basis": 1.8,
    "compression core": 5.5,
    "truncation call": 5e6,
    "expansion cell": 0.5,
    "expansion product": 0.08,
}


#: How much of each kind of work a step takes.
Work: TypeAlias = dict[str, float]


def nanoseconds(*steps: Work) -> float:
    return sum(RATES[kind] * count for work in steps for kind, count in work.items())
