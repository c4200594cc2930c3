"""Nanoseconds for one unit of each kind of work that a step counts.

``python -m benchmarks.refit`` measures every one and rewrites this table. They were fitted on two
cores with AVX2, and matter to a choice only in their ratios. A device has the arrays'.
"""

from __future__ import annotations

from functools import cache

#: The compiled engine has its own rate for a kind of work if one with that word before it is here.
RATES = {
    "array FFT": 0.13,
    "array FFT call": 5.6e5,
    "array FFT product": 5.4,
    "array FFT value": 4.1,
    "array layer product": 31,
    "array matrix": 0.057,
    "array matrix call": 4.4e5,
    "array matrix product": 3.5,
    "array matrix value": 8.4,
    "array uncached value": 0.2,
    "block work": 0.098,
    "compiled FFT": 0.11,
    "compiled FFT call": 5e4,
    "compiled FFT product": 0.37,
    "compiled FFT value": 1.9,
    "compiled block work": 0.05,
    "compiled energy call": 4e6,
    "compiled energy core": 78,
    "compiled energy factor": 51,
    "compiled field basis": 1.4,
    "compiled field call": 6.8e6,
    "compiled field core face": 8.3,
    "compiled field factor": 77,
    "compiled field input core": 1.5,
    "compiled field result core": 53,
    "compiled matrix": 0.037,
    "compiled matrix call": 9.8e3,
    "compiled matrix product": 0.022,
    "compiled matrix value": 0.083,
    "compiled narrow cell": 1,
    "compiled narrow point": 2.2e2,
    "compiled stencil entry": 0.088,
    "compiled stencil point": 1.5e4,
    "compiled uncached value": 1,
    "compression basis": 0.23,
    "compression call": 6.2e6,
    "compression cell": 9.5,
    "compression core": 5.9,
    "compression sketch": 0.11,
    "energy call": 1.5e6,
    "energy core": 1.5e2,
    "energy factor": 62,
    "expansion cell": 14,
    "expansion product": 0.038,
    "factor pair": 0.24,
    "field basis": 2.8,
    "field call": 8e6,
    "field core face": 10,
    "field factor": 77,
    "field input core": 3,
    "field result core": 67,
    "frame": 6.3e6,
    "frame fit": 23,
    "frame wave": 7.6,
    "narrow cell": 6.7,
    "narrow point": 2.4e5,
    "narrow product": 0.64,
    "narrow tile": 2.3e6,
    "narrow value": 0.52,
    "scan call": 2.3e6,
    "scattered box": 1e6,
    "scattered cell": 2.7e2,
    "scattered core": 17,
    "scattered octave": 1.9e6,
    "scattered point": 1.1e4,
    "scattered table": 2.7e3,
    "set-up": 6.4e6,
    "stencil entry": 0.067,
    "stencil point": 1.6e5,
    "stencil value": 12,
    "swept value": 20,
    "table entry": 22,
    "table pair": 1.2e2,
    "table row": 5.3e2,
    "terms call": 8.1e5,
    "terms cell": 26,
}
#: Vectors of so many bytes slow compiled code by this. AVX-512 speeds up all routes about alike.
SLOWDOWN = {16: 1.6}


@cache
def rates_of(width: int) -> dict[str, float]:
    """Return the rates of the engine with vectors of so many bytes, which are 0 for arrays."""
    slowdown, compiled = SLOWDOWN.get(width, 1), (k for k in RATES if "compiled" in k and width)
    own = {kind: RATES[kind] * slowdown for kind in compiled}
    return RATES | own | {kind.removeprefix("compiled "): rate for kind, rate in own.items()}
