"""A magnet's constants, checked once, and the terms that they give."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.constants import mu_0

from .._algebra.formats import Tucker
from .._algebra.parse import is_number
from .._core import backend
from .._core.autograd import tracks_gradient
from .._core.errors import ResolutionWarning, brief, not_finite, warn
from .._core.typing import Array
from .._geometry.grid import Grid
from .._inputs.cell_arrays import Scalars, Vectors, cell_array, expanded
from .._inputs.magnetisation import cell_values
from .._surface.fill import Fill
from . import terms
from .cells import Cells, dot, unit_of, unit_vectors
from .emptiness import has_material
from .tuckers import factors_of, main_rows, mean_of, on_rows

Couplings: TypeAlias = Sequence[tuple[int, int, Scalars]]

#: Cells that are longer than so many exchange lengths pin walls and vortices.
_COARSE = 2.0
#: No magnet is so many times smaller than its exchange length.
_TINY = 1e3
#: Steps are in single precision, which holds the squares of terms up to so many times Km.
_RANGE = 1e15
#: Cubic axes may have this cosine, as they do when typed with three digits.
_SKEW = 2e-3
#: Each constant is an energy per length to this power.
_POWERS = {"A": 1, "Di": 2, "Db": 2, "J": 2, "Ku": 3, "Kc": 3}

#: On more cells than this, factorised constants are expanded only when an array is needed.
_LARGE = 2**18

_AXES = {"axis": "axis", "first": "cubic_axes", "second": "cubic_axes"}
_UNIT_OF_MS = "Ms is in A/m, and 1 T is 7.96e5 A/m"


class Constants:
    """Each constant is an array on the backend, as the terms take it but in SI units.

    Where large ``factors`` stand for all that vary, the ``values`` are only samples of those.
    """

    def __init__(
        self,
        grid: Grid,
        scalars: Mapping[str, Scalars],
        axes: tuple[Vectors, Sequence[Vectors]],
        interlayer: Couplings,
        fill: Fill | None,
    ) -> None:
        self.grid, self.fill = grid, fill
        given = {**scalars, **dict(zip(_AXES, (axes[0], *_pair(axes[1], grid))))}
        found = (
            (name, factors_of(own, grid.shape, _AXES.get(name, name), 3 if name in _AXES else 1))
            for name, own in given.items()
        )
        self.factors = {name: own for name, own in found if own}
        self.values = {
            name: self.checked(_saturation(own, grid) if name == "Ms" else own, name)
            for name, own in given.items()
            if name not in self.factors
        }
        self.layers = [self._coupling(n, each) for n, each in enumerate(_listed(interlayer))]
        is_single = all(tuple(own.shape[1:]) == (1, 1, 1) for own in self.values.values())
        #: Whether a state can stay in Tucker form, as far as the constants go.
        self.suits_factors = is_single and not fill and None not in grid.cell
        self._is_sampled = self.suits_factors and math.prod(grid.shape) > _LARGE
        self._is_sampled &= bool(self.factors)
        self._fill_in(main_rows([*self.factors.values()]) if self._is_sampled else None)
        #: Fields are relative to the largest Ms, and energy densities to its Km.
        self.Ms = _largest(self.values["Ms"])
        self.Km = mu_0 / 2 * self.Ms * self.Ms
        if not 0 < self.Km < math.inf:
            raise ValueError(f"Ms={self.Ms:g} is out of range: {_UNIT_OF_MS}")
        self.joules = self.Km * unit_of(grid) ** 3
        for name, value in self.values.items():
            if power := _POWERS.get(name.partition(" ")[0]):
                self.check_range(name, _largest(value) / min(map(min, grid.widths)) ** (3 - power))

    @cached_property
    def whole(self) -> Constants:
        """These constants have a value for every cell in which one varies."""
        if not self._is_sampled:
            return self
        result = copy.copy(self)
        result.values, result._is_sampled = dict(self.values), False
        result._fill_in(None)
        return result

    def _fill_in(self, rows: Sequence[np.ndarray] | None) -> None:
        """Take the values of the factors, on some rows or everywhere, and check all constants."""
        for name, tucker in self.factors.items():
            with backend.using("numpy"):
                values = tucker.dense() if rows is None else on_rows(tucker, rows)
            self.values[name] = backend.from_host(
                values * has_material(values) if name == "Ms" else values
            )
        Ms, A = (backend.detach(self.values[name]) for name in ("Ms", "A"))
        if Ms.min() < 0 or not Ms.max():
            raise ValueError("Ms must be positive, or zero in some of the cells")
        if A.min() < 0:
            raise ValueError(f"A must not be negative; got {float(A.min()):g}")
        self._check_axes()

    def checked(self, value: Scalars | Vectors, name: str) -> Array:
        counts = [(3,)] if name in (*_AXES, "applied") else [(), (1,)]
        unit, name = "A/m" if name in ("Ms", "applied") else "", _AXES.get(name, name)
        array = cell_array(value, self.grid, name, counts, unit)
        if "complex" in backend.dtype_name(array):
            raise ValueError(f"{name} must be real")
        if not backend.all_finite(array):
            raise not_finite(name)
        if not tracks_gradient(array) and (array == array[:1, :1, :1]).all():
            array = array[:1, :1, :1]
        # The caller may change the array that it gave.
        return 1 * backend.contiguous(backend.permute(backend.cast(array, "float64"), (3, 0, 1, 2)))

    def check_range(self, name: str, density: float) -> None:
        if density > _RANGE * self.Km:
            raise ValueError(
                f"Ms={self.Ms:g} is too weak beside {name}, whose energy is "
                f"{density / self.Km:.1e} times that of the stray field: {_UNIT_OF_MS}. All else "
                "is in SI units too"
            )

    def warn_of_cells(self, has_demag: bool) -> None:
        """Warn unless the cells suit the material's shortest length. A unit may be wrong."""
        Ms, A, Ku, Kc, Di, Db = (
            abs(backend.detach(backend.beside(self.values[name], self.like)))
            for name in ("Ms", "A", "Ku", "Kc", "Di", "Db")
        )
        length, side = math.sqrt(float(A.max()) / self.Km), max(map(sum, self.grid.widths))
        if has_demag and length > _TINY * side:
            warn(f"Ms={self.Ms:g} gives an exchange length of {length:.2g} m: {_UNIT_OF_MS}")
        stiff = backend.cast(A > 0, "float64")
        softness = stiff * (Ms > 0) / (A + (1 - stiff))
        densities = has_demag * mu_0 / 2 * Ms * Ms, Ku, Kc, (Di * Di + Db * Db) * softness / 4
        waves = math.sqrt(max(float((density * softness).max()) for density in densities))
        # The state cannot vary along an axis of one cell. Uneven cells are fine where it matters.
        cell = max((float(own.min()) for own in self.grid.widths if len(own) > 1), default=0.0)
        if cell * waves > _COARSE:
            warn(
                f"a cell of {cell:.3g} m is {cell * waves:.3g} exchange lengths of "
                f"{1 / waves:.3g} m, so walls and vortices are not resolved: cells are in metres, "
                "and should be no longer than one exchange length",
                ResolutionWarning,
            )

    @property
    def like(self) -> Array:
        """This constant lies on a device, if any does."""
        return min(self.values.values(), key=backend.on_host)

    @property
    def is_tracked(self) -> bool:
        return any(map(tracks_gradient, self.values.values()))

    def on_arrays(self, like: Array, is_tracked: bool) -> dict[str, Array]:
        """Return the constants in the terms' units, beside an array."""
        values = self.whole.values
        return {n: moved(own, like, is_tracked) / self._unit(n) for n, own in values.items()}

    def in_factors(self) -> tuple[dict[str, np.ndarray], dict[str, Tucker]]:
        """Return the constants' means in the terms' units, and those that vary."""
        varying = {name: own.scaled(1 / self._unit(name)) for name, own in self.factors.items()}
        means = {
            name: mean_of(varying[name])
            if name in varying
            else moved(own, np.zeros(1)) / self._unit(name)
            for name, own in self.values.items()
        }
        return means, varying

    def terms(self, cells: Cells, values: Mapping[str, Array]) -> list[terms.Term]:
        """Make every term that the magnet has, but those of the applied and stray fields."""

        def has(name: str) -> bool:
            return bool(_largest(self.values[name])) or tracks_gradient(self.values[name])

        kinds = [terms.Exchange, *(kind for kind in terms.OPTIONAL if has(kind.constants[0]))]
        found: list[terms.Term] = [
            kind(cells, *(values[name] for name in kind.constants)) for kind in kinds
        ]
        couplings = [(*pair, values[f"J {n}"]) for n, pair in enumerate(self.layers)]
        return [*found, terms.Interlayer(cells, couplings)] if couplings else found

    def _unit(self, name: str) -> float:
        if name in _AXES:
            return _largest(self.values[name]) or 1.0
        power = _POWERS.get(name.partition(" ")[0])
        return self.Km * unit_of(self.grid) ** (3 - power) if power else self.Ms

    def _check_axes(self) -> None:
        like, units = self.like, {}
        for name, argument in _AXES.items():
            vectors = backend.beside(backend.detach(self.values[name]), like) / self._unit(name)
            units[name], is_zero = unit_vectors(vectors), dot(vectors, vectors) == 0
            is_used = self._anywhere(is_zero, "Ku" if name == "axis" else "Kc")
            if is_used or (math.prod(is_zero.shape) == 1 and is_zero.all()):
                raise ValueError(
                    f"{argument} must be a direction, not zero, wherever there is material"
                )
        cosines = (units["first"] * units["second"]).sum(0)
        if self._anywhere(is_skew := abs(cosines) > _SKEW, "Kc") or is_skew.all():
            raise ValueError(
                f"cubic_axes must be orthogonal; got a cosine of {_largest(cosines):.3g}"
            )

    def _anywhere(self, is_bad: Array, constant: str) -> bool:
        """Tell whether something holds in a cell of material in which a constant is not zero."""
        if not is_bad.any():
            return False
        is_used = [backend.to_host(self.values[name])[0] != 0 for name in ("Ms", constant)]
        inside = self.fill.cover.filled if self.fill else True
        return bool((backend.to_host(is_bad) & is_used[0] & is_used[1] & inside).any())

    def _coupling(self, index: int, given: Sequence[Scalars]) -> tuple[int, int]:
        *plane, count = self.grid.shape
        layers = [
            int(k) for k in given[:2] if isinstance(k, numbers.Integral) and 0 <= int(k) < count
        ]
        if len(set(layers)) != 2:
            raise ValueError(
                f"interlayer must couple two different layers from 0 to {count - 1} along z; got "
                f"{brief(given[0])} and {brief(given[1])}"
            )
        J = backend.cast(expanded(given[2], "interlayer"), "float64")
        if tuple(J.shape) not in ((), tuple(plane), (*plane, 1)) or not backend.all_finite(J):
            raise ValueError(f"interlayer's J must be a finite number, or of shape {tuple(plane)}")
        self.values[f"J {index}"] = 1 * J.reshape(1, *(plane if J.ndim else (1, 1)), 1)
        return layers[0], layers[1]


def moved(array: Array, like: Array, is_tracked: bool = False) -> Array:
    """Bring an array of the backend to where the work is done, which may be in NumPy's arrays."""
    if isinstance(like, np.ndarray):
        with backend.using(backend.owner(array)):
            return backend.to_host(array)
    return backend.beside(array if is_tracked else backend.detach(array), like)


def _saturation(Ms: Scalars, grid: Grid) -> Scalars:
    """Factors leave their error in empty cells."""
    if is_number(Ms):
        return Ms
    values = (tensor := cell_values(Ms, grid, "Ms")).double().dense()
    if tensor.format == "dense":
        return values
    return values * backend.from_host(
        has_material(backend.to_host(values)[None]), values, "float64"
    )


def _pair(axes: Sequence[Vectors], grid: Grid) -> Sequence[Vectors]:
    if backend.is_array(axes) and tuple(axes.shape) == (*grid.shape, 2, 3):
        return axes[..., 0, :], axes[..., 1, :]
    if not hasattr(axes, "__len__") or len(axes) != 2:
        raise ValueError(f"cubic_axes must be two directions; got {brief(axes)}")
    return axes


def _listed(interlayer: Couplings) -> Couplings:
    is_list = isinstance(interlayer, list | tuple)
    if not (is_list and all(isinstance(c, list | tuple) and len(c) == 3 for c in interlayer)):
        raise ValueError(f"interlayer must be a list of (k1, k2, J); got {brief(interlayer)}")
    return interlayer


def _largest(array: Array) -> float:
    return float(abs(backend.detach(array)).max())
