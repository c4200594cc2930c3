"""Nanoseconds for one unit of each kind of work that a step counts.

``python -m benchmarks.refit`` measures every one and rewrites this table. They were fitted on two
cores with AVX-512, and matter to a choice only in their ratios. A device has the arrays'.
"""

from __future__ import annotations

from functools import cache

#: The compiled engine has its own rate for a kind of work if one with that word before it is here.
RATES = {
    "array FFT": 0.07,
    "array FFT call": 1e05,
    "array FFT product": 4.3,
    "array FFT value": 1.4,
    "array matrix": 0.022,
    "array matrix call": 1.5e05,
    "array matrix product": 1.8,
    "array matrix value": 1,
    "array uncached value": 0.37,
    "block work": 0.05,
    "compiled FFT": 0.096,
    "compiled FFT call": 3e04,
    "compiled FFT product": 0.013,
    "compiled FFT value": 0.57,
    "compiled block work": 0.03,
    "compiled energy call": 4e06,
    "compiled energy core": 32,
    "compiled energy factor": 27,
    "compiled field basis": 1.2,
    "compiled field call": 7.9e06,
    "compiled field core face": 6.7,
    "compiled field factor": 46,
    "compiled field input core": 2,
    "compiled field result core": 9.1,
    "compiled matrix": 0.018,
    "compiled matrix call": 4.2e04,
    "compiled matrix product": 0.013,
    "compiled matrix value": 0.13,
    "compiled narrow cell": 0.2,
    "compiled narrow point": 3e03,
    "compiled stencil entry": 0.15,
    "compiled stencil point": 2e03,
    "compiled uncached value": 0.38,
    "compression basis": 3.9,
    "compression call": 2.6e06,
    "compression cell": 7.9,
    "compression core": 4.1,
    "compression sketch": 0.14,
    "energy call": 5.6e06,
    "energy core": 45,
    "energy factor": 38,
    "expansion cell": 4.1,
    "expansion product": 0.14,
    "factor pair": 0.3,
    "field basis": 1.7,
    "field call": 1.1e07,
    "field core face": 9.4,
    "field factor": 64,
    "field input core": 2.8,
    "field result core": 13,
    "frame fit": 3,
    "frame wave": 1e02,
    "narrow cell": 5,
    "narrow point": 3e04,
    "narrow tile": 0.1,
    "scan call": 3e06,
    "scattered cell": 20,
    "scattered core": 3,
    "scattered octave": 3e06,
    "scattered point": 6e03,
    "scattered table": 1e04,
    "set-up": 1e07,
    "stencil entry": 0.5,
    "stencil point": 1e04,
    "stencil value": 4,
    "swept value": 8,
    "table entry": 5,
    "table pair": 1e02,
    "table row": 1e02,
    "terms call": 2e05,
    "terms cell": 5,
}
#: Vectors of so many bytes slow compiled code by this. AVX-512 speeds up all routes about alike.
SLOWDOWN = {16: 1.8}


@cache
def rates_of(width: int) -> dict[str, float]:
    """Return the rates of the engine with vectors of so many bytes, which are 0 for arrays."""
    slowdown, compiled = SLOWDOWN.get(width, 1), (k for k in RATES if "compiled" in k and width)
    own = {kind: RATES[kind] * slowdown for kind in compiled}
    return RATES | own | {kind.removeprefix("compiled "): rate for kind, rate in own.items()}
