"""Nanoseconds for one unit of each kind of work that a step counts.

``python -m benchmarks.refit`` measures every one and rewrites this table. They were fitted on two
cores with AVX-512, and matter to a choice only in their ratios. A device has the arrays'.
"""

from __future__ import annotations

from functools import cache

#: The compiled engine has its own rate for a kind of work if one with that word before it is here.
RATES = {
    "array FFT": 0.13,
    "array FFT call": 5.5e5,
    "array FFT product": 5.6,
    "array FFT value": 3.5,
    "array matrix": 0.05,
    "array matrix call": 3.7e5,
    "array matrix product": 5.2,
    "array matrix value": 9.5,
    "array uncached value": 0.27,
    "block work": 0.098,
    "compiled FFT": 0.12,
    "compiled FFT call": 5e4,
    "compiled FFT product": 0.36,
    "compiled FFT value": 1.8,
    "compiled block work": 0.074,
    "compiled energy call": 4e6,
    "compiled energy core": 76,
    "compiled energy factor": 52,
    "compiled field basis": 1.5,
    "compiled field call": 6.8e6,
    "compiled field core face": 7.9,
    "compiled field factor": 68,
    "compiled field input core": 1.6,
    "compiled field result core": 51,
    "compiled matrix": 0.037,
    "compiled matrix call": 1.2e4,
    "compiled matrix product": 0.023,
    "compiled matrix value": 0.11,
    "compiled narrow cell": 0.98,
    "compiled narrow point": 2.7e2,
    "compiled stencil entry": 0.063,
    "compiled stencil point": 1.8e4,
    "compiled uncached value": 0.99,
    "compression basis": 0.31,
    "compression call": 5.2e6,
    "compression cell": 11,
    "compression core": 6,
    "compression sketch": 0.11,
    "energy call": 2.1e6,
    "energy core": 1.5e2,
    "energy factor": 55,
    "expansion cell": 14,
    "expansion product": 0.053,
    "factor pair": 0.25,
    "field basis": 1.5,
    "field call": 8e6,
    "field core face": 10,
    "field factor": 70,
    "field input core": 3,
    "field result core": 67,
    "frame": 5.7e6,
    "frame fit": 59,
    "frame wave": 8.5,
    "narrow cell": 7.9,
    "narrow point": 2.4e5,
    "narrow product": 0.62,
    "narrow tile": 1.1e6,
    "narrow value": 0.49,
    "scan call": 1.2e6,
    "scattered cell": 2.8e2,
    "scattered core": 16,
    "scattered octave": 1.9e6,
    "scattered point": 1.1e4,
    "scattered table": 2.7e3,
    "set-up": 6e6,
    "stencil entry": 0.078,
    "stencil point": 1.4e5,
    "stencil value": 14,
    "swept value": 13,
    "table entry": 19,
    "table pair": 1.6e2,
    "table row": 5.7e2,
    "terms call": 1.2e6,
    "terms cell": 32,
}
#: Vectors of so many bytes slow compiled code by this. AVX-512 speeds up all routes about alike.
SLOWDOWN = {16: 1.6}


@cache
def rates_of(width: int) -> dict[str, float]:
    """Return the rates of the engine with vectors of so many bytes, which are 0 for arrays."""
    slowdown, compiled = SLOWDOWN.get(width, 1), (k for k in RATES if "compiled" in k and width)
    own = {kind: RATES[kind] * slowdown for kind in compiled}
    return RATES | own | {kind.removeprefix("compiled "): rate for kind, rate in own.items()}
