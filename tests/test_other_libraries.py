"""Arrays, transforms and conventions of other libraries."""

import threading

import dask.array as da
import numpy as np
import pytest
import tensorly as tl

import tensorly_demag as tld
from tensorly_demag import decomposition
from tensorly_demag._core import backend

from .helpers import ROUTES, error, full, native, noise, random_state

GRID = tld.Grid((5, 4, 3), (1.0, 2.0, 0.5))
M = noise(GRID.shape)


def expected():
    return full(tld.demag_field(native(M), GRID))


@pytest.mark.parametrize("method", ROUTES)
def test_forward_mode(method, torch):
    operator = tld.DemagOperator(GRID, method=method)
    m, v = native(M), native(noise(GRID.shape, 1))
    dual = torch.autograd.forward_ad
    slope = float(operator.energy(m + v) - operator.energy(m - v)) / 2
    with dual.dual_level():
        given = dual.make_dual(m, v)
        tangents = [dual.unpack_dual(f(given)).tangent for f in (operator.field, operator.energy)]
    for field, energy in (
        tangents,
        [torch.func.jvp(f, (m,), (v,))[1] for f in (operator.field, operator.energy)],
    ):
        assert error(field, full(operator.field(v))) < 1e-7
        assert float(energy) == pytest.approx(slope, 1e-7)


@pytest.mark.parametrize("method", ROUTES)
def test_grad_and_vmap(method, torch):
    operator = tld.DemagOperator(GRID, method=method)
    batch = native([noise(GRID.shape, seed) for seed in range(3)])
    gradients = torch.func.vmap(torch.func.grad(operator.energy))(batch)
    fields, energies = (torch.func.vmap(f)(batch) for f in (operator.field, operator.energy))
    for index, m in enumerate(batch):
        H = full(operator.field(m))
        assert error(fields[index], H) < 1e-7
        assert error(gradients[index], -4e-7 * np.pi * H) < 1e-7
        assert float(energies[index]) == pytest.approx(float(operator.energy(m)), 1e-7)
    m, Ms = batch[0], native([2.0, 3.0])
    energies = torch.func.vmap(lambda Ms: operator.energy(m, Ms))(Ms)
    assert error(energies, float(operator.energy(m)) * np.array([4, 9])) < 1e-7
    slope = torch.func.grad(lambda Ms: operator.field(m, Ms).sum())(Ms[0])
    assert float(slope) == pytest.approx(float(operator.field(m).sum()), 1e-7)


def test_transforms_of_factors(torch):
    state = random_state(0, "tucker", GRID.shape)
    core, direction = state[0].core, native(noise((2, 2))[..., :2])

    def energy(core):
        return tld.demag_energy([(core, state[0].factors), *state[1:]], GRID)

    slope = float(energy(core + direction) - energy(core - direction)) / 2
    assert float((torch.func.grad(energy)(core) * direction).sum()) == pytest.approx(slope, 1e-7)
    assert float(torch.func.jvp(energy, (core,), (direction,))[1]) == pytest.approx(slope, 1e-7)
    both = torch.func.vmap(energy)(torch.stack([core, direction]))
    assert error(both, np.array([float(energy(core)), float(energy(direction))])) < 1e-7


def test_a_thread_follows_the_default_backend_again(torch):
    used, switched, seen = threading.Event(), threading.Event(), []

    def work():
        with backend.using("numpy"):
            pass
        used.set()
        switched.wait()
        seen.append(tl.get_backend())

    thread = threading.Thread(target=work)
    thread.start()
    used.wait()
    tl.set_backend("numpy")
    switched.set()
    thread.join()
    assert seen == ["numpy"]


def test_a_masked_dask_array_is_refused():
    with pytest.raises(ValueError, match="masked array"):
        tld.demag_field(da.ma.masked_greater(da.from_array(M), 1), GRID)


def test_xarray():
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray(M, dims=["x", "y", "z", "comp"])
    assert error(tld.demag_field(array, GRID), expected()) == 0
    assert error(tld.demag_field(array.chunk(), GRID).compute(), expected()) < 1e-8
    with pytest.raises(ValueError, match="transpose"):
        tld.demag_field(array.transpose("z", "y", "x", "comp"), GRID)


def test_h5py(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "m.h5", "w") as file:
        assert error(tld.demag_field(file.create_dataset("m", data=M), GRID), expected()) == 0


def test_jax_is_refused_everywhere(monkeypatch):
    traits = {"__module__": "jaxlib._jax", "shape": M.shape, "ndim": 4, "dtype": M.dtype}
    with pytest.raises(TypeError, match="jax backend is not supported"):
        tld.demag_field(type("ArrayImpl", (), traits)(), GRID)
    monkeypatch.setattr(backend, "name", lambda: "jax")
    for call in (
        lambda: tld.demag_kernel(GRID),
        lambda: tld.sample(tld.states.flower, GRID),
        lambda: tld.DemagOperator(GRID).kronecker(),
        lambda: tld.demag_energy(da.from_array(M), GRID),
    ):
        with pytest.raises(TypeError, match="jax backend is not supported"):
            call()


def test_a_memory_map_goes_to_its_partners_device(torch, tmp_path):
    np.save(tmp_path / "a.npy", M)
    partner = native(M)
    with torch.device("meta"):  # stands for a default device that is not the partner's
        product = tld.tenalg.hadamard(np.load(tmp_path / "a.npy", mmap_mode="r"), partner)
    assert error(product, M * M) == 0


@pytest.mark.parametrize("rank", ["same", 0.1])
def test_ranks_as_tensorly_means_them(rank):
    tensor = native(noise((9, 8, 7))[..., 0])
    assert decomposition.to_tucker(tensor, rank=rank).rank == tuple(
        tl.validate_tucker_rank((9, 8, 7), rank)
    )
    assert decomposition.ToCP(rank=rank).fit_transform(tensor).rank <= tl.validate_cp_rank(
        (9, 8, 7), rank
    )
    caps = tl.validate_tt_rank((9, 8, 7), rank)
    assert (
        decomposition.to_tt(tensor, rank=rank).rank == decomposition.to_tt(tensor, rank=caps).rank
    )


@pytest.mark.parametrize("name", ["to_tucker", "to_tt", "hooi"])
def test_random_state(name):
    tensor = native(noise((90, 80, 70))[..., 0])
    first, again, other = (
        full(getattr(decomposition, name)(tensor, rank=2, random_state=state))
        for state in (1, 1, np.random.RandomState(2))
    )
    assert np.array_equal(first, again)
    assert name == "hooi" or not np.array_equal(first, other)
    with pytest.raises(ValueError, match="random_state"):
        decomposition.ToTucker(random_state="seed").fit(tensor)
