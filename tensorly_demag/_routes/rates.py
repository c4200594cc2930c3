"""Nanoseconds for one unit of each kind of work that a step counts.

``python -m benchmarks.refit`` measures every one and rewrites this table. They were fitted on two
cores with AVX2, and matter to a choice only in their ratios.
"""

from __future__ import annotations

from functools import cache

#: The compiled engine has its own rate for a kind of work if one with that word before it is here.
RATES = {
    "array FFT": 0.15,
    "array FFT call": 6e5,
    "array FFT product": 6.3,
    "array FFT value": 2.7,
    "array layer product": 13,
    "array matrix": 0.062,
    "array matrix call": 4.7e5,
    "array matrix product": 4.1,
    "array matrix value": 8.2,
    "array uncached value": 0.13,
    "block work": 0.073,
    "compiled FFT": 0.14,
    "compiled FFT call": 5.2e4,
    "compiled FFT product": 0.17,
    "compiled FFT value": 1.1,
    "compiled block work": 0.059,
    "compiled energy call": 3.3e6,
    "compiled energy core": 1.3e2,
    "compiled energy factor": 92,
    "compiled field basis": 0.69,
    "compiled field call": 6.7e6,
    "compiled field core face": 8.7,
    "compiled field factor": 80,
    "compiled field input core": 1.5,
    "compiled field result core": 59,
    "compiled matrix": 0.036,
    "compiled matrix call": 1.1e4,
    "compiled matrix product": 0.019,
    "compiled matrix value": 0.057,
    "compiled narrow cell": 0.61,
    "compiled narrow point": 2e2,
    "compiled stencil entry": 0.074,
    "compiled stencil point": 2.8e4,
    "compiled uncached value": 1.5,
    "compression basis": 0.24,
    "compression call": 4.1e6,
    "compression cell": 8.8,
    "compression core": 7.6,
    "compression sketch": 0.096,
    "energy call": 3.2e6,
    "energy core": 2e2,
    "energy factor": 40,
    "expansion cell": 21,
    "expansion product": 0.027,
    "factor pair": 0.24,
    "field basis": 2.9,
    "field call": 6.3e6,
    "field core face": 10,
    "field factor": 73,
    "field input core": 3.1,
    "field result core": 79,
    "frame": 5.4e6,
    "frame fit": 31,
    "frame wave": 9.9,
    "graded call": 2.8e5,
    "graded product": 0.056,
    "graded value": 5.1,
    "narrow cell": 4.5,
    "narrow point": 4.6e5,
    "narrow product": 0.65,
    "narrow tile": 1.7e6,
    "narrow value": 0.45,
    "scan call": 1.9e6,
    "scattered box": 5.9e5,
    "scattered cell": 50,
    "scattered core": 13,
    "scattered octave": 1.8e6,
    "scattered point": 1.2e4,
    "scattered table": 2.9e3,
    "set-up": 6.7e6,
    "stencil entry": 0.07,
    "stencil point": 1.2e5,
    "stencil value": 13,
    "swept value": 43,
    "table entry": 29,
    "table pair": 1.6e2,
    "table row": 5.9e2,
    "terms call": 6.3e5,
    "terms cell": 11,
}
#: A device's rates are estimates, not measurements: 8 microseconds for a launch, 1.5 TB/s in its
#: memory and 10 GB/s to it, and 10**13 multiplications a second. Other work counts as on the host.
DEVICE_ESTIMATES = (
    ("array FFT", 0.0015),
    ("array FFT call", 8e4),
    ("array FFT product", 0.03),
    ("array FFT value", 0.01),
    ("array layer product", 0.03),
    ("array matrix", 1e-4),
    ("array matrix call", 1e5),
    ("array matrix product", 0.03),
    ("array matrix value", 0.01),
    ("array uncached value", 0.0),
    ("compression cell", 0.03),
    ("compression sketch", 3e-4),
    ("expansion cell", 0.02),
    ("expansion product", 1e-4),
    ("graded call", 3e5),
    ("graded product", 2e-4),
    ("graded value", 0.03),
    ("terms call", 5e5),
    ("terms cell", 0.1),
    ("transfer", 0.8),
)
#: Vectors of so many bytes slow compiled code by this. AVX-512 speeds up all routes about alike.
SLOWDOWN = {16: 1.2}


@cache
def rates_of(width: int) -> dict[str, float]:
    """Return the rates of the engine with vectors of so many bytes, which are 0 for arrays."""
    slowdown, compiled = SLOWDOWN.get(width, 1), (k for k in RATES if "compiled" in k and width)
    own = {kind: RATES[kind] * slowdown for kind in compiled}
    return RATES | own | {kind.removeprefix("compiled "): rate for kind, rate in own.items()}
