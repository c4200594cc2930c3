"""The parameters that the operator shares with its one-call forms, as the manual gives them."""

from __future__ import annotations

from .._core.docs import sharing

documented = sharing("""
    M : array of shape (nx, ny, nz, 3), or three tensors of shape (nx, ny, nz)
        The magnetisation in A/m, or its direction if ``Ms`` is given. A component may be an
        array, a CPTensor, a TuckerTensor or a TTTensor; an array may be a `numpy.memmap` or a
        dask array. An `~tensorly_demag.io.FieldData` or a ``discretisedfield.Field`` is also taken,
        and its unit checked. On a grid of one layer, an array may leave out that axis.

    Ms : float or tensor, optional
        The saturation magnetisation in A/m, which multiplies ``M``: a number, or one for each
        cell in any format.

    M_target : array or three tensors
        The magnetisation of the second body, on the target grid, in any form that ``M`` may have.

    Ms_target : float or tensor, optional
        Multiplies ``M_target``: a number, or one for each target cell.

    grid : Grid, optional
        The magnet's cells. It may be left out if ``M`` is an `~tensorly_demag.io.FieldData` or a
        ``discretisedfield.Field``, which bring their own.

    tol : float, optional
        Bound on the relative Frobenius error of a result, its components taken together, down to
        a rounding floor of about 1e-13 of the largest result that such a source could have. By
        default 1e-8 for float64 input and 1e-5 for
        float32. Where a rank cap or the dtype prevents it, an `AccuracyWarning` gives the error
        reached.

    target : Grid or Points, optional
        Where results are wanted, if not in the source's own cells: in another grid's cells, or at
        points. It may lie anywhere.

    method : {"auto", "low-rank", "dense"}
        The route: on factors, compressing an array first; on whole arrays; or whichever is likely
        to be quicker for each input.

    on_edge : {"raise", "nan"}
        What to do where the field, or the derivative asked for, does not exist, as on an edge of
        the magnet. With ``"nan"`` those entries are NaN and the rest are right; a result at
        points, or a derivative, is then an array unless ``output`` says otherwise.

    threads : int, optional
        How many threads to work on. By default ``OMP_NUM_THREADS``, or all cores.

    rho : array or tensor of the grid's shape
        The density: an array, which may be a `numpy.memmap` or a dask array, or a CPTensor, a
        TuckerTensor or a TTTensor. An `~tensorly_demag.io.FieldData` or a
        ``discretisedfield.Field`` is also taken. A film's array may leave out its one layer.

    J : array of shape (nx, ny, nz, 3), or three tensors of shape (nx, ny, nz)
        The current density in A/m², in any form that a magnetisation may have.

    fill : `~tensorly_demag.shapes.Shape` or array of the grid's shape, optional
        The body, if it does not fill whole cells: a shape, or the share f of each cell. M is then
        that of the material, and is ignored in empty cells. In the magnet's own cut cells, H and B
        are means over the material. Targets see f M.

    rank : int or sequence of int, optional
        Cap on the ranks of a factorised result. An array is capped, before it is expanded, only
        with ``method="low-rank"``.

    output : {"dense", "cp", "tucker", "tt"}, optional
        The form of the result. By default that of the source, or Tucker if its components differ.

    derivative : (int, int, int)
        How often to differentiate H along x, y and z, twice in all at most. ``(0, 0, 2)`` gives
        d²H/dz² in A/m³. The target must lie outside the magnet.

    quantity : {"field", "potential"}
        The result that the matrix gives.

    like : array
        A source as the operator takes it, of float32 or float64. Only its shape, dtype and device
        count.

    [name]
    quantity : str
        The name of a method of the operator: ``"field"``, ``"energy"``, and whichever it has of
        ``"potential"``, ``"vector_potential"`` and ``"flux_density"``.

    [returns_H]
    H : array of shape (..., 3), or list of three tensors
        With the dtype and device of ``M``. At scattered points it is an array of shape (P, 3).

    [returns_potential]
    potential : array or tensor
        Of the target's shape, with the dtype and device of ``M``.

    [returns_energy]
    energy : scalar
        Of the active backend, with the dtype and device of ``M``.
""")
