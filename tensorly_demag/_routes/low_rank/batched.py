"""The low-rank route's contractions on a device, with all Gaussians and components in each product.

The tensors themselves stay on the host, which finds the bases and the ranks from what comes back:
a device is slow at small QRs and SVDs, and would be waited for after each.

Axes are called a for the outputs, b for the couplings of each, k for the Gaussians, r for an
input's columns and s for the probes or the columns of a basis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._algebra.compress import with_bases
from ..._algebra.fields import Projected
from ..._algebra.formats import Tucker
from ..._algebra.ranges import SketchLimits, find_ranges
from ..._core import backend
from ..._core.devices import fetched
from ..._core.memory import fits
from ..._core.typing import Array
from ..._kernel.axes import FourierAxis
from ..._kernel.interaction import Kernel


def has_room(kernel: Kernel, inputs: Sequence[Tucker], columns: int, like: Array) -> bool:
    """Tell whether the products fit, even if the sketch should grow by half."""
    rank, columns = max(max(tucker.widths) for tucker in inputs), 3 * columns // 2
    lengths = sum(max(axis.size, axis.target, axis.source) for axis in kernel.axes)
    pairs = sum(axis.source * axis.target for axis in kernel.axes if not axis.size)
    each = 3 * rank * (lengths + columns * max(columns, rank)) + pairs
    return fits((len(kernel.convolution.couplings), len(kernel.weights), each), "float64", like)


class BatchedProduct:
    """This is a `Product` of the host's tensors, whose arithmetic is done beside ``device``."""

    def __init__(self, kernel: Kernel, inputs: Sequence[Tucker], device: Array) -> None:
        self._kernel, self._device, self.like = kernel, device, inputs[0].like
        rows = kernel.convolution.rows
        self._counts = len(rows), len(rows[0]), len(kernel.weights)
        with backend.using(backend.owner(device)):
            cores = [c.sign * inputs[c.input].core for row in rows for c in row]
            self._cores = self._placed(cores, self._counts[:2])
            #: Each axis has the images of the factors, as (a, cells, b k r).
            self._images = [self._along(p, inputs) for p in range(3)]

    def compress(self, limits: SketchLimits) -> Projected:
        shape, count = self._kernel.target_shape, self._counts[0]
        bases, error = find_ranges(self._sketch, shape, self.like, limits, None, count)
        whole = [[np.eye(n) if q is None else q for n, q in zip(shape, own)] for own in bases]
        return Projected(list(map(with_bases, self._project(whole), whole)), error)

    def pair(self, others: Sequence[Tucker]) -> Array:
        cores = self._project([other.factors for other in others])
        return np.asarray(sum(np.vdot(core, other.core) for core, other in zip(cores, others)))

    def _placed(self, arrays: Sequence[np.ndarray], leading: Sequence[int]) -> Array:
        """Stack arrays on the device, padded with zeros to one shape."""
        stack = np.zeros((len(arrays), *np.max([array.shape for array in arrays], 0)))
        for own, array in zip(stack, arrays):
            own[tuple(map(slice, array.shape))] = array
        return backend.from_host(stack.reshape(*leading, *stack.shape[1:]), self._device)

    def _along(self, p: int, inputs: Sequence[Tucker]) -> Array:
        kernel, axis = self._kernel, self._kernel.axes[p]
        couplings = [c for row in kernel.convolution.rows for c in row]

        def tables() -> Array:
            own = axis.spectrum if isinstance(axis, FourierAxis) else axis.tables.__getitem__
            with backend.using("numpy"):
                found = np.array(
                    [(own(c.orders[p]).T * kernel.weights ** (not p)).T for c in couplings]
                )
            return backend.from_host(found.reshape(*self._counts, *found.shape[2:]), self._device)

        table = kernel.cache.get(("batched", p, backend.place(self._device)), tables)
        factors = self._placed(
            [inputs[c.input].factors[p] for c in couplings], (*self._counts[:2], 1)
        )
        if axis.size:
            fft = backend.fft(factors)
            images = fft.irfft(table[..., None] * fft.rfft(factors, axis.size, 3), axis.size, 3)
        else:
            images = table @ factors
        images = backend.permute(images[:, :, :, : axis.target], (0, 3, 1, 2, 4))
        return images.reshape(self._counts[0], axis.target, -1)

    def _reduced(self, p: int, rows: Array) -> Array:
        """Multiply an axis's images by rows of shape (a, s, cells), into (a, b, k, s, r)."""
        found = (rows @ self._images[p]).reshape(
            self._counts[0], rows.shape[1], *self._counts[1:], -1
        )
        return backend.contiguous(backend.permute(found, (0, 2, 3, 1, 4)))

    def _sketch(self, probes: Sequence[Array], modes: Sequence[int]) -> list[dict[int, Array]]:
        (outputs, couplings, _), count, found = self._counts, len(probes[0]), []
        with backend.using(backend.owner(self._device)):
            probed = [self._reduced(p, self._placed([own], (1,))) for p, own in enumerate(probes)]
            probed = [own.reshape(outputs, couplings, -1, own.shape[4]) for own in probed]
            for mode in modes:
                first, second = (p for p in range(3) if p != mode)
                cores = backend.permute(self._cores, (0, 1, 2 + first, 2 + second, 2 + mode))
                faces = probed[first] @ cores.reshape(*cores.shape[:3], -1)
                faces = faces.reshape(*faces.shape[:3], *cores.shape[3:])
                fibres = (probed[second][..., None, :] @ faces).reshape(
                    outputs, -1, count, cores.shape[4]
                )
                found.append(self._images[mode] @ fibres.swapaxes(2, 3).reshape(outputs, -1, count))
            return [dict(zip(modes, own)) for own in zip(*fetched(found))]

    def _project(self, bases: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
        outputs = self._counts[0]
        with backend.using(backend.owner(self._device)):
            x, y, z = (
                self._reduced(p, self._placed([own[p].T for own in bases], (outputs,)))
                for p in range(3)
            )
            ranks, sizes = self._cores.shape[2:], [own.shape[3] for own in (x, y, z)]
            cores = self._cores.reshape(*self._counts[:2], 1, -1, ranks[2]) @ z.swapaxes(3, 4)
            cores = y[:, :, :, None] @ cores.reshape(*self._counts, *ranks[:2], sizes[2])
            x = backend.permute(x, (0, 3, 1, 2, 4)).reshape(outputs, sizes[0], -1)
            found = backend.to_host(x @ cores.reshape(outputs, -1, math.prod(sizes[1:])))
        return [
            np.ascontiguousarray(core.reshape(sizes)[tuple(slice(q.shape[1]) for q in own)])
            for core, own in zip(found, bases)
        ]
