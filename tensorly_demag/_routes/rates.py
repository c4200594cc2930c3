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
    "array FFT product": 6,
    "array FFT value": 2.5,
    "array matrix": 0.039,
    "array matrix call": 2.9e5,
    "array matrix product": 7.6,
    "array matrix value": 13,
    "array uncached value": 0.49,
    "block work": 0.1,
    "compiled FFT": 0.11,
    "compiled FFT call": 4.6e4,
    "compiled FFT product": 0.41,
    "compiled FFT value": 2.1,
    "compiled block work": 0.075,
    "compiled energy call": 4.1e6,
    "compiled energy core": 82,
    "compiled energy factor": 49,
    "compiled field basis": 1.9,
    "compiled field call": 6.9e6,
    "compiled field core face": 7.6,
    "compiled field factor": 68,
    "compiled field input core": 1.7,
    "compiled field result core": 49,
    "compiled matrix": 0.037,
    "compiled matrix call": 2e4,
    "compiled matrix product": 0.025,
    "compiled matrix value": 0.19,
    "compiled narrow cell": 1,
    "compiled narrow point": 3.3e2,
    "compiled stencil entry": 0.058,
    "compiled stencil point": 1.7e4,
    "compiled uncached value": 0.99,
    "compression basis": 0.4,
    "compression call": 5.7e6,
    "compression cell": 11,
    "compression core": 5.4,
    "compression sketch": 0.11,
    "energy call": 1.8e6,
    "energy core": 1.5e2,
    "energy factor": 59,
    "expansion cell": 13,
    "expansion product": 0.087,
    "factor pair": 0.26,
    "field basis": 1.3,
    "field call": 8.6e6,
    "field core face": 10,
    "field factor": 75,
    "field input core": 3,
    "field result core": 67,
    "frame": 5.5e6,
    "frame fit": 57,
    "frame wave": 15,
    "narrow cell": 11,
    "narrow point": 2.3e5,
    "narrow product": 0.63,
    "narrow tile": 1.2e6,
    "narrow value": 0.45,
    "scan call": 1.3e6,
    "scattered cell": 2.9e2,
    "scattered core": 16,
    "scattered octave": 2e6,
    "scattered point": 1.1e4,
    "scattered table": 2.7e3,
    "set-up": 5.8e6,
    "stencil entry": 0.094,
    "stencil point": 1.3e5,
    "stencil value": 14,
    "swept value": 12,
    "table entry": 18,
    "table pair": 1.5e2,
    "table row": 5.6e2,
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
