import numpy as np
import pytest
from scipy.constants import mu_0

import tensorly_demag as tld

from . import magnets
from .helpers import (
    FORMATS,
    ROUTES,
    arrays_of,
    error,
    host,
    noise,
    on_grid,
    random_state,
    unit_cube,
)

torch = pytest.importorskip("torch")
routes = pytest.mark.parametrize("method", ROUTES)

EVEN = tld.Grid((3, 2, 2), (1.0, 2.0, 1.5))
UNEVEN = tld.Grid.from_edges([0, 1, 2, 3], [0, 2, 4], [0, 1, 4], periodic="x")


@pytest.fixture(autouse=True)
def _on_torch(switch):
    switch("pytorch")


def leaf(array, dtype="float64"):
    return torch.tensor(np.array(array, dtype), requires_grad=True)


def check(function, inputs):
    assert torch.autograd.gradcheck(
        function, inputs, eps=1e-4, atol=1e-8, rtol=1e-6, fast_mode=True
    )


@routes
@pytest.mark.parametrize(
    "target", [None, tld.Grid((2, 3, 2), EVEN.cell, (5, 0, 1)), tld.Points([0.2, 7], 1, 9)]
)
@pytest.mark.parametrize("grid", [EVEN, UNEVEN])
def test_dense_input(grid, target, method):
    operator = tld.DemagOperator(grid, 1e-12, target, method)
    M, other = leaf(noise(grid.shape)), leaf(noise((target or grid).shape, 2))
    calls = [operator.field, operator.potential]
    if target is None:
        calls.append(lambda M, Ms: operator.energy(M, Ms) / mu_0)
    for Ms in (leaf(1.3), leaf(noise(grid.shape, 1)[..., 0])):
        for call in calls:
            check(call, (M, Ms))
    check(
        lambda *parts: tuple(operator.field(parts)),
        [leaf(noise(grid.shape)[..., i]) for i in range(3)],
    )
    if not isinstance(target, tld.Points):
        check(lambda M, other: operator.interaction_energy(M, other) / mu_0, (M, other))


@routes
def test_second_derivatives(method):
    operator = tld.DemagOperator(UNEVEN, 1e-12, method=method)
    M = leaf(noise(UNEVEN.shape))
    assert torch.autograd.gradgradcheck(lambda M: operator.energy(M) / mu_0, (M,), fast_mode=True)


@pytest.mark.parametrize("method", [*ROUTES, "auto"])
@pytest.mark.parametrize(("dtype", "tol"), [("float64", 1e-8), ("float32", 1e-5)])
def test_the_gradient_of_the_energy_is_the_field(dtype, tol, method):
    grid, M = (
        tld.Grid((48, 48, 48), 1e-9),
        leaf(1e6 * on_grid(tld.states.vortex, unit_cube(48)), dtype),
    )
    operator = tld.DemagOperator(grid, method=method)
    with torch.inference_mode():  # what is cached here must serve autograd later
        H = host(tld.demag_field(M.double(), grid, method="dense"))
        operator.energy(M)
    energy = operator.energy(M)
    energy.backward()
    assert error(host(M.grad).astype(float), -mu_0 * 1e-27 * H) <= tol
    assert energy.item() == pytest.approx(-mu_0 / 2 * 1e-27 * np.vdot(host(M), H), rel=tol, abs=0)


@pytest.mark.parametrize("method", [*ROUTES, "auto"])
@pytest.mark.parametrize("mask", [None, "dense", "tucker"])
@pytest.mark.parametrize("format", FORMATS[1:])
def test_energy_in_cores_and_factors(format, mask, method):
    operator = tld.DemagOperator(UNEVEN, 1e-12, method=method)
    # Rank 3 exceeds two of the mode sizes, where an SVD would have no gradient.
    M = random_state(0, format, UNEVEN.shape, rank=3)
    Ms = {None: leaf(2.0), "dense": leaf(noise(UNEVEN.shape)[..., 0])}.get(mask)
    Ms = random_state(1, mask, UNEVEN.shape)[0] if Ms is None else Ms
    plain = float(operator.energy(M, Ms).detach())
    arrays = [array.requires_grad_() for tensor in (*M, Ms) for array in arrays_of(tensor)]
    assert operator.energy(M, Ms).item() == pytest.approx(plain, rel=1e-11)
    check(lambda *_: operator.energy(M, Ms) / abs(plain), arrays)


@routes
def test_interaction_energy_in_the_factors_of_either_body(method):
    operator = tld.DemagOperator(EVEN, 1e-12, tld.Grid(EVEN.shape, 1.0, (4, 0, 0)), method)
    for tracked in (0, 1):
        bodies = [random_state(seed, "tucker", EVEN.shape) for seed in (0, 1)]
        arrays = [array.requires_grad_() for array in arrays_of(bodies[tracked][0])]
        check(lambda *_, bodies=bodies: operator.interaction_energy(*bodies) / mu_0, arrays)


def test_backward_after_a_switch_of_backend(switch):
    M = leaf(noise(EVEN.shape))
    energy = tld.demag_energy(M, EVEN)
    switch("numpy")
    energy.backward()
    assert error(host(M.grad.numpy()), -mu_0 * 3 * tld.demag_field(noise(EVEN.shape), EVEN)) < 1e-12


@pytest.mark.parametrize("format", FORMATS)
def test_exact_algebra_is_differentiable(format):
    M = random_state(0, format, (4, 3, 3))
    a, b = (M[..., 0].clone(), M[..., 1].clone()) if format == "dense" else M[:2]

    def chain(*_):
        total = tld.tenalg.add([tld.tenalg.hadamard(a, b), tld.tenalg.convolve(a, b, "same")])
        slope = tld.tenalg.gradient(total, axis=0)
        return tld.tenalg.norm(tld.fft.fftn(slope)) + tld.tenalg.entries(a, (1, 2, 0))

    check(chain, [array.requires_grad_() for array in arrays_of(a)])


def test_nothing_is_detached_silently():
    M, dense = random_state(0, "tucker", EVEN.shape), leaf(noise(EVEN.shape))
    M[1].factors[2].requires_grad_()
    for call in (
        lambda: tld.demag_field(M, EVEN),
        lambda: tld.scalar_potential(dense, EVEN, output="tt"),
        lambda: tld.demag_field(random_state(0, "cp", EVEN.shape), EVEN, Ms=dense[..., 0]),
        lambda: tld.tenalg.hadamard(M[0], M[1], tol=1e-3),
        lambda: tld.tenalg.add(M, tol=1e-3),
        lambda: tld.tenalg.normalise(M),
        lambda: tld.relax(dense, EVEN, 1.0, 1e-6, tol=0.1),
        lambda: tld.relax(dense.detach(), EVEN, leaf(1.0), 1e-6, tol=0.1),
        lambda: tld.decomposition.to_tucker(dense),
        lambda: tld.decomposition.to_tt(M[1]),
        lambda: tld.decomposition.to_cp(M[1]),
        lambda: tld.decomposition.hooi(M),
        lambda: tld.sample(lambda x, y, z: (dense[0, 0, 0, 0], 0, 0), EVEN),
    ):
        with pytest.raises(NotImplementedError, match="gradient"):
            call()
        with torch.no_grad():
            call()
    with pytest.raises(NotImplementedError, match="gradient"):
        tld.Grid.from_edges(leaf([0.0, 1.0]), [0, 1], [0, 1])


@pytest.mark.parametrize(
    ("state", "name", "value"),
    [
        ("uniform", "direction", [1.0, 2.0, 3.0]),
        ("flower", "b", 0.7),
        ("vortex", "radius", 0.3),
        ("vortex", "centre", [0.0, 0.0]),
        ("domain_wall", "angle", 0.4),
        ("domain_wall", "width", 0.2),
        ("skyrmion", "radius", 0.2),
        ("skyrmion", "width", 0.1),
        ("skyrmion", "centre", [0.1, 0.0]),
    ],
)
def test_a_state_passes_the_gradient_of_a_parameter(state, name, value):
    grid, function = unit_cube(3), getattr(tld.states, state)  # with cells on the axis
    places = np.meshgrid(*grid.centres, indexing="ij")

    def m(parameter):
        return torch.stack(function(*places, **{name: parameter}), -1)

    assert error(host(m(leaf(value))), np.stack(function(*places, **{name: value}), -1)) < 1e-14
    given = leaf(value)
    (gradient,) = torch.autograd.grad((m(given) * torch.tensor(noise(grid.shape))).sum(), given)
    for step in 1e-6 * np.eye(given.numel()).reshape(-1, *given.shape):
        up, down = (np.stack(function(*places, **{name: value + s}), -1) for s in (step, -step))
        expected = np.vdot(up - down, noise(grid.shape)) / 2
        assert np.vdot(host(gradient), step) == pytest.approx(expected, 1e-6, 1e-13)
    with pytest.raises(NotImplementedError, match="sample offers no gradient"):
        tld.sample(lambda *x: function(*x, **{name: given}), grid)


def test_a_gradient_through_a_minimum_against_differences():
    case, random = magnets.random_case(), np.random.default_rng(3)
    constants = {k: np.array(v, float) for k, v in case.constants.items() if k != "interlayer"}
    constants |= {"J": np.array(-1e-3), "applied": case.applied, "Kc": np.array(0.0)}
    weights = torch.tensor(noise(case.grid.shape))

    def results(start, J, applied, **others):
        magnet = tld.Magnet(case.grid, **others, interlayer=[(0, 3, J)], tol=1e-10)
        found = magnet.relax(start, applied)
        return found.m, [(found.m * weights).sum(), found.energy, found.energies["exchange"]]

    leaves = {name: leaf(value) for name, value in constants.items()}
    m, found = results(torch.tensor(case.m), **leaves)
    gradients = [torch.autograd.grad(each, [*leaves.values()], retain_graph=True) for each in found]
    for index, (name, value) in enumerate(constants.items()):
        step = 1e-4 * random.standard_normal(value.shape) * (value if name != "Kc" else 1e5)
        if name == "cubic_axes":  # which do not count, as Kc is zero
            continue
        given = (
            {k: torch.tensor(v) for k, v in (constants | {name: value + s}).items()}
            for s in (step, -step)
        )
        up, down = (np.array(results(m.detach(), **each)[1]) for each in given)
        changes = [np.vdot(host(each[index]), step) for each in gradients]
        assert changes == pytest.approx((up - down) / 2, rel=1e-4, abs=0), name


def test_a_loop_and_a_state_pass_their_gradients():
    spin, (Ku, H) = tld.Grid((1, 1, 1), 5e-9), map(leaf, (1e5, [5e4, 0, 0]))
    magnet, up = tld.Magnet(spin, 8e5, 1e-11, Ku=Ku, demag=False), leaf([[[[0.1, 0, 1]]]])
    Mx = magnet.hysteresis(up, [H / 2, H]).mean[1, 0]
    expected = mu_0 * 8e5**2 * 5e4 / 2e5
    slopes = torch.autograd.grad(Mx, [Ku, H])
    assert [float(slopes[0]), float(slopes[1][0])] == pytest.approx(
        [-expected / 1e5, expected / 5e4], 1e-4
    )
    case = magnets.random_case()
    constants = {
        k: v if k == "interlayer" else torch.tensor(np.array(v)) for k, v in case.constants.items()
    }
    magnet, m = (
        tld.Magnet(case.grid, **constants),
        case.m / np.linalg.norm(case.m, axis=3)[..., None],
    )
    (gradient,) = torch.autograd.grad(sum(magnet.energies(given := leaf(m)).values()), given)
    moments = mu_0 * 3e-27 * case.constants["Ms"][..., None]
    assert (
        error(
            host(gradient), moments * np.cross(m, np.cross(m, host(magnet.effective_field(given))))
        )
        < 1e-8
    )
