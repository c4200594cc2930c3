"""The parameters that the toolbox's functions share, as the manual gives them."""

from __future__ import annotations

from .._core.docs import sharing

documented = sharing("""
    tensor : array, CPTensor, TuckerTensor or TTTensor
        Real or complex, of order 2 or more.

    [decomposed]
    tensor : array, CPTensor, TuckerTensor or TTTensor
        Real or complex, of order 2 or more. A `numpy.memmap` or dask array is read block by block.

    tol : float, optional
        The result ``T`` has ``|T - tensor| <= tol * |tensor|`` in the Frobenius norm, down to
        rounding. Without ``tol`` and ``rank`` it is 1e-8, or 1e-5 in single precision.

    [exact_tol]
    tol : float, optional
        Bound on the relative Frobenius error. Without ``tol`` and ``rank`` the result is exact;
        with either it is recompressed as it is computed.

    rank : int, sequence of int, float or "same", optional
        Cap on the ranks. As in TensorLy, a float asks for that share of an array's parameters, and
        ``"same"`` for as many. If the cap prevents ``tol``, an `AccuracyWarning` gives the error
        reached.

    random_state : int or NumPy generator, optional
        Seeds the random sketches. The default is a fixed seed, so that calls repeat.

    n_iter_max : int
        Most sweeps over the modes.

    shape : sequence of int, optional
        Length of the result along each transformed axis; the input is cropped or padded with
        zeros to it. -1 keeps an axis's length.
    axes : sequence of int, optional
        Axes to transform. By default the last ``len(shape)``, or all.
    norm : {"backward", "ortho", "forward"}, optional
        Which direction carries the factor 1/n, as in NumPy.

    [combined]
    tensor
        In the format that the operands share, otherwise Tucker. With a dense operand the exact
        result is dense and the recompressed one is Tucker. CP and TT tensors of an order above 5
        give a train, if a Tucker core would have a million entries.

    [kernel]
    grid : Grid
        Evenly spaced; for uneven cells see `DemagOperator.kronecker`.
    tol : float
        Bound on the error of each entry, relative to the largest component at its offset.
    rank : int, optional
        Use the paper's own rule with this many terms instead, with the longest side of the grid
        scaled to 1. It promises no accuracy, and ``tol`` is ignored.
    c0 : float, optional
        That rule's step is ``c0 * log(rank) / rank``; 2.15 by default.

    [wave]
    >>> x = np.linspace(0, 1, 64)
    >>> wave = tl.tensor(np.sin(x[:, None, None] + 2 * x[:, None] + 3 * x))
""")
