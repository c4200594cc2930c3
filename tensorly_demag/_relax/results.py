"""What a descent and a loop return."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.constants import mu_0

from .._core import backend
from .._core.extras import optional
from .._core.typing import Array, Result
from .._interop.directions import Axes


@dataclass(frozen=True)
class Relaxation:
    """What `relax` and `Magnet.relax` return: the state at which it ended, and its energy.

    Parameters
    ----------
    m : array or list of three tensors
        Unit vectors in the form that was given, and zero in empty cells.
    energy : float
        In joules.
    energies : dict
        Its terms: ``"exchange"``, ``"anisotropy"``, ``"zeeman"`` and ``"demagnetising"``, and any
        others that the magnet has.
    steps : int
        How many steps lowered the energy.
    torque : float
        The largest ``|m x H|`` of any cell, in A/m. In Tucker form it is that of a sample.
    converged : bool
        Whether the descent met its tolerance. If not, it has also warned.

    Examples
    --------
    >>> grid = tld.Grid((4, 4, 4), 2e-9)
    >>> result = tld.relax(tld.sample(tld.states.flower, grid, normalised=True), grid, 8e5, 1.3e-11)
    >>> list(result.energies)
    ['exchange', 'anisotropy', 'zeeman', 'demagnetising']
    """

    __module__ = "tensorly_demag"

    m: Result
    energy: float
    energies: dict[str, float]
    steps: int
    torque: float = math.nan
    converged: bool = True


@dataclass(frozen=True)
class Hysteresis:
    """What `Magnet.hysteresis` returns: the minimum at each field.

    Parameters
    ----------
    applied : array of shape (n, 3)
        The fields, in A/m.
    mean : array of shape (n, 3)
        M averaged over the material, in A/m.
    energy : array of shape (n,)
        In joules.
    m : array or list of three tensors
        The last state, in the form that was given.

    Examples
    --------
    >>> magnet = tld.Magnet(tld.Grid((1, 1, 1), 5e-9), 8e5, 1e-11, Ku=1e5)
    >>> fields = np.outer(np.linspace(3e5, -3e5, 7), [0, 0, 1])
    >>> loop = magnet.hysteresis(tl.tensor(np.full((1, 1, 1, 3), [0.0, 0, 1])), fields)
    >>> [round(float(Mz) / 8e5) for Mz in loop.mean[:, 2]]
    [1, 1, 1, 1, 1, -1, -1]
    """

    __module__ = "tensorly_demag"

    applied: Array
    mean: Array
    energy: Array
    m: Result

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw M against the field, both along the axis on which the field varies most.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default. It needs the ``plot`` extra.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> fields = tl.tensor(np.outer([1.0, -1.0], [0, 0, 3e5]))
        >>> tld.Hysteresis(fields, 2 * fields, tl.zeros(2), None).plot().get_xlabel()
        'μ₀H (mT)'
        """
        H, M = backend.as_host(self.applied), backend.as_host(self.mean)
        axis = np.linalg.eigh(np.cov(H.T, bias=True) + 1e-9 * H.T @ H / len(H))[1][:, -1]
        axis *= np.sign(axis[abs(axis).argmax()])
        ax = ax or optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        ax.plot(1e3 * mu_0 * H @ axis, M @ axis / 1e3, ".-")
        ax.set(xlabel="μ₀H (mT)", ylabel="M (kA/m)")
        return ax
