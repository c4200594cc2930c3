"""From a user's magnetisation to a result in the user's form, within ``tol``."""

from .operator import DemagOperator

__all__ = ["DemagOperator"]
