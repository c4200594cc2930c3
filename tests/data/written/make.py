"""Have other tools write the files of this folder. It needs magnum.np, neuralmag and ubermag."""

import os
from pathlib import Path

import numpy as np

os.environ.update(NM_BACKEND="torch", NM_DTYPE="float64")
os.chdir(Path(__file__).parent)
SHAPE, CELL, ORIGIN = (4, 3, 2), (2e-9, 3e-9, 4e-9), (1e-9, 0.0, -4e-9)


def state(i, j, k):
    """Linear, so that the mean of a cell's corners is the value at its centre."""
    return np.stack([0.1 * i, 0.2 * j - 0.1 * k, 0.7 - 0.05 * i + 0 * k], axis=-1)


def main():
    import discretisedfield as df
    import magnumnp
    import neuralmag
    import torch

    m = state(*np.indices(SHAPE) + 0.5)
    for name, cell in (("even", CELL), ("uneven", (*CELL[:2], [4e-9, 1e-9]))):
        own = magnumnp.State(magnumnp.Mesh(SHAPE, cell, ORIGIN))
        own.m, own.t = torch.tensor(m), 2e-10
        magnumnp.FieldLogger(f"magnumnp_{name}.pvd", ["m", ("h", 2 * own.m)]) << own
    magnumnp.write_vti(own.m, "magnumnp_unscaled.vti")

    own = neuralmag.State(neuralmag.Mesh(SHAPE, CELL, ORIGIN))
    own.m = neuralmag.VectorFunction(own, tensor=torch.tensor(state(*np.indices((5, 4, 3)))))
    own.material.Ms = neuralmag.CellFunction(own).fill(8e5)
    own.write_vti(["material.Ms", "m"], "neuralmag.vti")

    mesh = df.Mesh(p1=ORIGIN, p2=np.add(ORIGIN, np.multiply(SHAPE, CELL)), n=SHAPE)
    valid = np.indices(SHAPE).sum(0) > 0
    field = df.Field(mesh, nvdim=3, value=8e5 * m, unit="A/m", valid=valid)
    field.to_file("ubermag.h5")
    for representation in ("bin", "txt", "xml"):
        field.to_file(f"ubermag_{representation}.vtk", representation=representation)


if __name__ == "__main__":
    main()
