"""Against the real magnum.np, in another process: importing it changes torch's defaults."""

import importlib.util
import os
import subprocess
import sys

import pytest

from .helpers import ROOT

SCRIPT = """
import magnumnp as mnp, numpy as np, torch, tensorly_demag as tld
from tests import exact

def state_on(mesh):
    state = mnp.State(mesh)
    state.material = {"Ms": 8e5 * (1 + torch.rand(*mesh.n, 1)), "A": 1.3e-11, "alpha": 0.1}
    state.m = mnp.normalize(1 + torch.randn(*mesh.n, 3))
    return state

def close(a, b, tol=1e-7):
    assert (a - b).norm() <= tol * b.norm(), (a - b).norm() / b.norm()

ours = tld.magnumnp.DemagField(p=20, cache_dir=None)
for n in [(8, 6, 3), (9, 4, 1)]:
    state, theirs = state_on(mnp.Mesh(n, (2e-9, 3e-9, 1e-9))), mnp.DemagField()
    close(ours.h(state), theirs.h(state))
    close(ours.E(state), theirs.E(state))
    half = state.m[..., 0] > 0.5
    close(ours.E(state, half), theirs.E(state, half))

start, ends = state.m.clone(), []
for term in (ours, theirs):
    state.m = start.clone()
    mnp.LLGSolver([term, mnp.ExchangeField()]).step(state, 1e-12)
    ends.append(state.m.clone())
assert (ends[0] - start).norm() > 0.1
close(*ends, 1e-6)

state = state_on(mnp.Mesh((5, 4, 3), (2e-9, 3e-9, [1e-9, 4e-9, 2e-9])))
grid = tld.Grid.from_edges(2 * np.arange(6), 3 * np.arange(5), [0, 1, 5, 7])
M = (state.material["Ms"] * state.m).numpy()
close(ours.h(state), torch.tensor(exact.averaged_field(M, grid, grid)))

state = state_on(mnp.Mesh((4, 4, 1), (2e-9, 3e-9, 1e-9), pbc=(2, 2, 0)))
state.material["Ms"], state.m = 8e5, state.Constant([0.6, 0.0, 0.8])
close(ours.h(state), state.Constant([0.0, 0.0, -6.4e5]))
print("checked")
"""


@pytest.mark.skipif(not importlib.util.find_spec("magnumnp"), reason="magnum.np is not installed")
def test_the_term_replaces_theirs():
    environment = os.environ | {"TORCHDYNAMO_DISABLE": "1", "CUDA_DEVICE": "-1"}
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, cwd=ROOT, capture_output=True, text=True
    )
    assert result.stdout.strip().endswith("checked"), result.stderr
