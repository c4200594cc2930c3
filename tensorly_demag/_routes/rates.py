"""Nanoseconds for one unit of each kind of work that `cost_model` counts.

``python -m benchmarks.refit`` measures them and prints this table. They were fitted on a two-core
CPU, hold to about 30%, and matter only in their ratios.
"""

from __future__ import annotations

from typing import TypeAlias

RATES = {
    "dense call": 4.2e5,
    "dense value": 2.5,
    "dense product": 0.84,
    "dense matrix": 0.056,
    "dense FFT": 8.4,
    "dense ducc0 FFT": 4.5,
    "dense complex FFT": 11,
    "terms call": 1.4e7,
    "terms cell": 3.2e3,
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
