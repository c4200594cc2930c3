"""Nanoseconds for one unit of each kind of work that a step counts.

``python -m benchmarks.refit`` measures every one and rewrites this table. They were fitted on two
cores with AVX-512, and matter to a choice only in their ratios. A device has the arrays'.
"""

from __future__ import annotations

from functools import cache

#: The compiled engine has its own rate for a kind of work if one with that word before it is here.
RATES = {
    "array FFT": 0.036,
    "array FFT call": 1.1e6,
    "array FFT product": 15,
    "array FFT value": 4.5,
    "array matrix": 0.0076,
    "array matrix call": 4.9e5,
    "array matrix product": 9.9,
    "array matrix value": 24,
    "array uncached value": 0.34,
    "block work": 0.14,
    "compiled FFT": 0.088,
    "compiled FFT call": 2.3e4,
    "compiled FFT product": 0.58,
    "compiled FFT value": 2.7,
    "compiled block work": 0.077,
    "compiled energy call": 4.9e6,
    "compiled energy core": 1.1e2,
    "compiled energy factor": 40,
    "compiled field basis": 3.4,
    "compiled field call": 8.8e6,
    "compiled field core face": 7.3,
    "compiled field factor": 75,
    "compiled field input core": 1.8,
    "compiled field result core": 29,
    "compiled matrix": 0.03,
    "compiled matrix call": 8e3,
    "compiled matrix product": 0.013,
    "compiled matrix value": 0.11,
    "compiled narrow cell": 0.94,
    "compiled narrow point": 4.2e2,
    "compiled stencil entry": 0.075,
    "compiled stencil point": 2.1e4,
    "compiled uncached value": 2.4,
    "compression basis": 0.57,
    "compression call": 7.6e6,
    "compression cell": 18,
    "compression core": 2.1,
    "compression sketch": 0.14,
    "energy call": 1.4e6,
    "energy core": 1.7e2,
    "energy factor": 76,
    "expansion cell": 13,
    "expansion product": 0.23,
    "factor pair": 0.27,
    "field basis": 1.2,
    "field call": 1.1e7,
    "field core face": 10,
    "field factor": 96,
    "field input core": 3,
    "field result core": 65,
    "frame": 9.5e6,
    "frame fit": 68,
    "frame wave": 90,
    "narrow cell": 39,
    "narrow point": 4.5e4,
    "narrow product": 0.65,
    "narrow tile": 1.5e6,
    "narrow value": 0.34,
    "scan call": 2.1e6,
    "scattered cell": 2.7e2,
    "scattered core": 14,
    "scattered octave": 7.1e6,
    "scattered point": 9.3e3,
    "scattered table": 5.3e3,
    "set-up": 6.7e6,
    "stencil entry": 0.12,
    "stencil point": 1.1e5,
    "stencil value": 13,
    "swept value": 25,
    "table entry": 20,
    "table pair": 1.6e2,
    "table row": 5.8e2,
    "terms call": 1.1e6,
    "terms cell": 39,
}
#: Vectors of so many bytes slow compiled code by this. AVX-512 speeds up all routes about alike.
SLOWDOWN = {16: 1.6}


@cache
def rates_of(width: int) -> dict[str, float]:
    """Return the rates of the engine with vectors of so many bytes, which are 0 for arrays."""
    slowdown, compiled = SLOWDOWN.get(width, 1), (k for k in RATES if "compiled" in k and width)
    own = {kind: RATES[kind] * slowdown for kind in compiled}
    return RATES | own | {kind.removeprefix("compiled "): rate for kind, rate in own.items()}
