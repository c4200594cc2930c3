"""Nanoseconds for one unit of each kind of work that `cost_model` counts.

``python -m benchmarks.refit`` measures them and prints this table. They were fitted on a two-core
CPU, hold to about 30%, and matter only in their ratios.
"""

from __future__ import annotations

from typing import TypeAlias

RATES = {
    "dense call": 2e5,
    "dense value": 1.8,
    "dense product": 0.3,
    "dense matrix": 0.028,
    "dense FFT": 3.4,
    "dense ducc0 FFT": 2.0,
    "terms call": 3e7,
    "terms cell": 6e3,
    "field call": 7e6,
    "field factor": 42,
    "field basis": 9,
    "field result core": 10,
    "field input core": 36,
    "field core face": 210,
    "energy call": 1.9e6,
    "energy factor": 23,
    "energy core": 44,
    "compression call": 1.8e6,
    "compression cell": 3.5,
    "compression sketch": 0.3,
    "compression basis": 2.5,
    "compression core": 0.7,
    "truncation call": 5e6,
    "expansion cell": 3,
    "expansion product": 0.08,
}


#: How much of each kind of work a step takes.
Work: TypeAlias = dict[str, float]


def nanoseconds(*steps: Work) -> float:
    return sum(RATES[kind] * count for work in steps for kind, count in work.items())
