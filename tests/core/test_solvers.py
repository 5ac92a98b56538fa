"""Both solvers against a conic solver, and the kernels against plain NumPy."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest
import tifffile
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scenes import PSF, cells, counts, distance
from scipy import fft, ndimage, sparse

from napari_kltgv import Settings, restore
from napari_kltgv.solver import FastSolver, PaperSolver, Problem
from napari_kltgv.solver import operators as op
from napari_kltgv.solver.frequency_kernel import solve_frequencies
from napari_kltgv.solver.pixel_kernels import Step, finish_right_side, update_splits

seeded = settings(max_examples=15, derandomize=True, deadline=None)
shapes = st.lists(st.integers(1, 6), min_size=1, max_size=4).map(tuple)
solved_shapes = st.lists(st.integers(1, 6), min_size=2, max_size=3).map(tuple)


def matrix(function, shape):
    size = int(np.prod(shape))
    return sparse.csr_array(np.array([function(unit.reshape(shape)).ravel() for unit in np.eye(size)]).T)


def conic_optimum(data, kernel, background, lam, beta, steps, known=True, weights=1.0):
    """The periodic model, written out from the paper with dense indices."""
    shape, axes = data.shape, range(data.ndim)
    blur = matrix(lambda image: ndimage.convolve(image, kernel, mode="wrap"), shape)
    d = [matrix(lambda image, i=i: (np.roll(image, -1, i) - image) / steps[i], shape) for i in axes]
    u, w = cp.Variable(data.size, nonneg=True), [cp.Variable(data.size) for _ in axes]
    first = cp.norm(cp.vstack([d[i] @ u - w[i] for i in axes]), axis=0)
    second = cp.norm(cp.vstack([(d[i] @ w[j] + d[j] @ w[i]) / 2 for i in axes for j in axes]), axis=0)
    seen, scale = np.broadcast_to(known, shape).ravel(), data.mean()
    kl = cp.sum(cp.kl_div(data.ravel()[seen] / scale, (blur @ u)[seen] + background / scale))
    tgv = np.broadcast_to(weights, shape).ravel() @ (beta * first + (1 - beta) * second)
    cp.Problem(cp.Minimize(lam * kl + tgv)).solve(cp.CLARABEL)
    return u.value.reshape(shape) * scale


def lopsided_problem(shape, seed=0):
    rng = np.random.default_rng(seed)
    kernel = rng.random((3,) * len(shape)) ** 3
    kernel /= kernel.sum()
    scene = 60 * (ndimage.gaussian_filter(rng.normal(size=shape), 1.5, mode="wrap") > 0)
    return rng.poisson(ndimage.convolve(scene * 1.0, kernel, mode="wrap") + 3).astype(float), kernel


@pytest.mark.parametrize("solver", ["fast", "paper"])
@pytest.mark.parametrize(("beta", "lam"), [(0.1, 3), (0.6, 8)])
def test_both_solvers_reach_the_conic_optimum(solver, beta, lam):
    data, kernel = lopsided_problem((12, 11))
    changes = {"lam": lam, "beta": beta, "background": 3, "solver": solver, "tol": 1e-6, "max_iter": 2000}
    result = restore(data, kernel, Settings.paper(), **changes)
    assert distance(result.image, conic_optimum(data, kernel, 3, lam, beta, (1, 1))) < 2e-3


@pytest.mark.parametrize("solver", ["fast", "paper"])
def test_an_anisotropic_volume_with_weights_and_a_mask_reaches_the_conic_optimum(solver):
    data, kernel = lopsided_problem((5, 7, 6))
    rng = np.random.default_rng(1)
    known, weights = rng.random(data.shape) > 0.15, 0.5 + rng.random(data.shape)
    changes = {"lam": 10, "beta": 0.5, "background": 3, "solver": solver, "tol": 1e-6, "max_iter": 2000}
    changes |= {"volume": True, "spacing": (0.3, 0.15, 0.1), "mask": known, "weights": weights}
    optimum = conic_optimum(data, kernel, 3, 10, 0.5, (3, 1.5, 1), known, weights)
    assert distance(restore(data, kernel, Settings.paper(), **changes).image, optimum) < 2e-3


def test_the_solvers_agree_on_the_oriented_model_with_open_edges():
    image = counts(50 * cells((16, 14)))
    fast, paper = (restore(image, PSF, lam=5, solver=name, tol=0, max_iter=600) for name in ("fast", "paper"))
    assert distance(fast.image, paper.image) < 5e-3
    assert fast.history[0].kl == pytest.approx(paper.history[0].kl, rel=0.01)
    assert fast.history[0].tgv == pytest.approx(paper.history[0].tgv, rel=0.03)


@seeded
@given(shapes, st.booleans())
def test_adjoints(shape, centred):
    rng = np.random.default_rng(0)
    steps = tuple(rng.uniform(0.5, 3, len(shape)))
    u, p = rng.normal(size=shape), rng.normal(size=(len(shape), *shape))
    bend = op.symmetrised_gradient(p, steps, centred)
    q = rng.normal(size=bend.shape)
    assert np.sum(op.gradient(u, steps) * p) == pytest.approx(np.sum(u * op.gradient_adjoint(p, steps)))
    assert np.sum(bend * q) == pytest.approx(np.sum(p * op.symmetrised_gradient_adjoint(q, steps, centred)))


@seeded
@given(st.integers(0, 1000), st.floats(0, 3), st.floats(0.05, 1))
def test_oriented_shrinkage_minimises_its_objective(seed, threshold, ease):
    rng = np.random.default_rng(seed)
    t, orientation = rng.normal(size=(2, 3, 200))
    orientation /= op.magnitude(orientation)

    def objective(z):
        return threshold * op.oriented_magnitude(z, orientation, ease) + op.magnitude(z - t) ** 2 / 2

    z = op.shrink_oriented(t, threshold, orientation, ease)
    for _ in range(10):
        assert (objective(z) <= objective(z + 0.01 * rng.normal(size=z.shape)) + 1e-12).all()


def random_solver(shape, oriented):
    rng = np.random.default_rng(0)
    kernel, steps = rng.random((3,) * len(shape)), tuple(rng.uniform(0.5, 3, len(shape)))
    data, known, weights = rng.poisson(2, shape) + 0.0, rng.random(shape) > 0.2, 0.5 + rng.random(shape)
    problem = Problem(data, kernel / kernel.sum(), 0.5, 0.3, known, weights, steps, True, oriented)
    return FastSolver(problem, lam=1), rng


def apply_k(x, steps, centred):
    return op.gradient(x[1], steps) - x[2:], op.symmetrised_gradient(x[2:], steps, centred)


def apply_k_adjoint(slope, bend, steps, centred):
    return op.gradient_adjoint(slope, steps), op.symmetrised_gradient_adjoint(bend, steps, centred) - slope


@seeded
@given(solved_shapes, st.booleans(), st.integers(1, 3))
@example((3, 15), True, 1)
@example((2, 16), True, 2)
@example((2, 3, 33), False, 2)
def test_the_pixel_kernels_match_numpy(shape, oriented, spans):
    solver, rng = random_solver(shape, oriented)
    fields, problem, bends = solver._fields, solver.problem, 1 + len(shape)
    for field in fields.x, fields.t, fields.r:
        field[:] = rng.normal(size=field.shape)

    def on_grid(field):
        return field[..., : shape[-1]].reshape(-1, *shape).astype(float)

    x, t, r, (b,), (weights,) = map(on_grid, [*fields[:4], fields.weights])
    gamma = fields.background[0, 0]
    rho, limits, carry = rng.uniform(0.3, 2, (3, 4)).astype(np.float32)
    split = [0] + [1] * len(shape) + [2] * (len(t) - bends - 1) + [3]
    per_component = (slice(None),) + (None,) * len(shape)

    z = np.concatenate([(r + t[:-1]) / 2, t[-1:].clip(0)])
    gap = np.concatenate([x[:1], *apply_k(x, problem.steps, oriented), x[1:2]]) - z
    t = z + carry[split][per_component] * (t - z) + 1.5 * gap
    half = (t[0] + gamma - limits[0]) / 2
    z[0] = np.where(b < 0, t[0], half + np.sqrt(half**2 + limits[0] * abs(b)) - gamma)
    z[1:bends] = op.shrink(t[1:bends], limits[1] * weights)
    z[bends:-1] = op.shrink_oriented(
        t[bends:-1], limits[2] * weights, on_grid(fields.orientation), problem.across_cost
    )
    z[-1] = t[-1].clip(0)
    pulled = rho[split][per_component] * (2 * z - t)
    to_u, to_w = apply_k_adjoint(pulled[1:bends], pulled[bends:-1], problem.steps, oriented)

    edges = np.linspace(0, len(fields.data), spans + 1).astype(int)
    step = Step(rho, limits, carry, np.float32(1.5), np.float32(problem.across_cost))
    gaps = sum(update_splits(fields, solver._stencil, step, *span)[:4].sum() for span in pairwise(edges))
    for span in pairwise(edges):
        finish_right_side(fields, solver._stencil, rho, *span)
    np.testing.assert_allclose(on_grid(fields.t), t, atol=1e-4)
    np.testing.assert_allclose(on_grid(fields.x), [pulled[0], to_u + pulled[-1], *to_w], atol=2e-3)
    assert gaps == pytest.approx(np.sum(gap**2), rel=1e-4)


@seeded
@given(solved_shapes, st.booleans())
def test_the_frequency_kernel_solves_the_normal_equations(shape, centred):
    solver, rng = random_solver(shape, centred)
    steps, rho = solver.problem.steps, rng.uniform(0.3, 2, 4).astype(np.float32)
    right = rng.normal(size=(2 + len(shape), *shape))
    for number, field in enumerate(right):
        solver._x.field(number)[:] = field
    solver._x.forward()
    solve_frequencies(
        solver._x.real, solver._blur, solver._g_rows, solver._g_x, rho, True, 0, len(solver._blur)
    )
    solver._x.backward()

    x, a = (
        np.array([solver._x.field(n) for n in range(len(right))]),
        op.blur_symbol(solver.problem.psf, shape),
    )
    slope, bend = apply_k(x, steps, centred)
    to_u, to_w = apply_k_adjoint(rho[1] * slope, rho[2] * bend, steps, centred)
    from_data = fft.irfftn(a.conj() * fft.rfftn(rho[0] * x[0] - right[0]), shape)
    np.testing.assert_allclose(x[0], fft.irfftn(a * fft.rfftn(x[1]), shape), atol=1e-4)
    np.testing.assert_allclose([from_data + rho[3] * x[1] + to_u, *to_w], right[1:], atol=1e-3)


@pytest.mark.parametrize("shape", [(470, 450), (20, 100, 90)])
def test_threads_do_not_change_a_bit(shape):
    data = np.random.default_rng(0).poisson(5, shape).astype(np.float32)
    problem = Problem(data, np.full((3,) * len(shape), 3.0 ** -len(shape)), 0.6)
    solvers = [FastSolver(problem, 2, threads) for threads in (1, 2)]
    for solver in solvers:
        list(solver.run(0, 4))
    assert solvers[1]._threads == 2
    np.testing.assert_array_equal(*(solver.image() for solver in solvers))


@pytest.mark.parametrize("kind", [FastSolver, PaperSolver])
def test_continuing_at_a_new_lam_starts_close_and_ends_at_its_solution(kind):
    problem = Problem(counts(50 * cells((24, 24))), PSF, 0.6, 1.0, periodic=True)
    warm, cold = kind(problem, 10), kind(problem, 15)
    list(warm.run(0, 150))
    warm.continue_at(15)
    warm.step()
    cold.step()
    first = warm.image(), cold.image()
    for solver in warm, cold:
        list(solver.run(0, 300))
    assert distance(warm.image(), cold.image()) < 5e-3
    assert distance(first[0], cold.image()) < distance(first[1], cold.image()) / 2


@pytest.mark.parametrize("photons", [10, 100, 2000])
@pytest.mark.parametrize("scene", ["made up", "real"])
def test_the_default_stop_and_sixty_iterations_are_near_the_limit(scene, photons, request):
    truth, bound = cells(), 0.02  # small and sharp, which is the harder case
    if scene == "real":
        truth, bound = tifffile.imread(request.getfixturevalue("data_dir") / "truth" / "maize.tif"), 0.01
    image = counts(photons * truth, background=photons / 100)
    result = restore(image, PSF, background=photons / 100)
    sixty, limit = (restore(image, PSF, result.settings, tol=0, max_iter=count) for count in (60, 400))
    assert result.converged
    assert sixty.history[0].iterations == 60
    assert distance(result.image, limit.image) < bound
    assert distance(sixty.image, limit.image) < bound


def test_denoising_skips_the_blur_and_takes_the_same_steps():
    data = counts(50 * cells((16, 14)))
    point = np.zeros((3, 3))
    point[1, 1] = 1
    solvers = [
        FastSolver(Problem(data, kernel, 0.6, 1.0, periodic=True), 5) for kernel in (point, np.ones((1, 1)))
    ]
    for solver in solvers:
        list(solver.run(0, 12))
    blurring, skipping = (solver.solution() for solver in solvers)
    assert distance(skipping.image, blurring.image) < 1e-5
    assert distance(skipping.blurred, blurring.blurred) < 1e-5
