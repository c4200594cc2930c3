"""Hypothesis strategies for the toolbox."""

from hypothesis import strategies as st

from .helpers import FORMATS

seeds = st.integers(0, 10**6)
formats = st.sampled_from(FORMATS)
dtypes = st.sampled_from(["float64", "complex128", "float32", "complex64"])


@st.composite
def shapes(draw, order=None):
    order = order or draw(st.integers(2, 5))
    longest = {2: 70, 3: 45, 4: 9, 5: 5}[order]
    return tuple(draw(st.integers(1, longest)) for _ in range(order))


def tolerance(dtype, digits):
    """``10^-digits``, or as near to it as the dtype allows."""
    return 10.0 ** -min(digits, 5 if dtype in ("float32", "complex64") else 12)
