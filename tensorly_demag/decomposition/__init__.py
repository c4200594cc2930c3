"""Decompositions that choose their ranks from an accuracy.

``tol`` here bounds the relative Frobenius error of the result. That differs from TensorLy, whose
``tol`` stops an iteration and never picks a rank.
"""

from ._classes import HOOI, ToCP, ToTT, ToTucker
from ._convert import to_cp, to_tt, to_tucker
from ._cross import tucker_cross
from ._hooi import hooi

__all__ = [
    "HOOI",
    "ToCP",
    "ToTT",
    "ToTucker",
    "hooi",
    "to_cp",
    "to_tt",
    "to_tucker",
    "tucker_cross",
]
