"""Operators, `solve`, `eigsh` and `sample`, against dense matrices."""

import pickle
from functools import reduce

import h5py
import numpy as np
import pytest

import itnt
from itnt import LinearOperator
from itnt.linalg import eigsh, solve

X = np.array([[0.0, 1], [1, 0]])
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1.0, -1])
KINDS = pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])


def drawn(rng, shape, is_complex):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


def random_cores(rng, dims, is_complex, rank=3):
    ranks = [1, *[rank] * (len(dims) - 1), 1]
    return [drawn(rng, (ranks[k], dim, dim, ranks[k + 1]), is_complex) for k, dim in enumerate(dims)]


def matrix_of(cores):
    def joined(a, b):
        return np.einsum("aijb,bklc->aikjlc", a, b).reshape(1, a.shape[1] * b.shape[1], -1, b.shape[3])

    return reduce(joined, cores)[0, :, :, 0]


def matrix_of_terms(count, terms):
    products = (w * reduce(np.kron, [own.get(k, np.eye(2)) for k in range(count)]) for w, own in terms)
    return sum(products)


def ising(count):
    return [(-1, {k: Z, k + 1: Z}) for k in range(count - 1)] + [(-1, {k: X}) for k in range(count)]


def second_difference(count, ends):
    matrix = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    for row, end in zip((0, -1), ends, strict=True):
        matrix[row, row] += end == "neumann"
        matrix[row, -1 - row] += end == "periodic"
    return matrix


def distance(got, want):
    return np.linalg.norm(np.asarray(got).ravel() - np.ravel(want)) / np.linalg.norm(want)


@KINDS
@pytest.mark.parametrize("seed", range(6))
def test_the_algebra_is_that_of_matrices(seed, is_complex):
    rng = np.random.default_rng(seed)
    dims = rng.integers(2, 5, rng.integers(1, 5))
    cores = [random_cores(rng, dims, is_complex), random_cores(rng, dims, False)]
    A, B = map(LinearOperator.from_cores, cores)
    a, b = map(matrix_of, cores)
    pairs = [(A, a), (A + B, a + b), (2j * A - B / 4, 2j * a - b / 4), (A @ B, a @ b), (A.T, a.T)]
    pairs += [(A.H, a.conj().T), ((A + A).round(1e-12), 2 * a), (pickle.loads(pickle.dumps(A)), a)]
    for got, want in pairs:
        assert distance(got, want) < 1e-11
    assert (A + A).round(1e-12).ranks <= A.ranks
    vector = drawn(rng, len(a), seed % 2)
    assert distance(A @ vector, a @ vector) < 1e-11


@KINDS
@pytest.mark.parametrize("shape", [(13,), (8, 4), (5, 6)])
@pytest.mark.parametrize("layout", ["interleaved", "sequential", "whole"])
def test_a_matrix_acts_on_the_points_of_any_grid(shape, layout, is_complex):
    rng = np.random.default_rng(1)
    values = drawn(rng, shape, is_complex)
    matrix = drawn(rng, (values.size,) * 2, is_complex) + 20 * np.eye(values.size)
    A = LinearOperator.from_matrix(matrix, shape, layout=layout)
    field = itnt.compress(values, tol=1e-13, layout="sequential")
    assert distance(A, matrix) < 1e-11
    assert distance(A @ field, matrix @ values.ravel()) < 1e-10
    assert distance(LinearOperator.diagonal(field), np.diag(values.ravel())) < 1e-7
    assert distance(solve(A, field, 1e-10), np.linalg.solve(matrix, values.ravel())) < 1e-7


@pytest.mark.parametrize("ends", [(0, 0), ("neumann", 0), ("neumann", "neumann"), ("periodic", "periodic")])
@pytest.mark.parametrize("count", [8, 11])
def test_differences_are_the_textbooks_matrices(ends, count):
    x = itnt.axis("x", 0.5 * np.arange(count))
    y = itnt.axis("y", 0, 1, 2)
    along_x = np.kron(4 * second_difference(count, ends), np.eye(4))
    along_y = np.kron(np.eye(count), 16 * second_difference(4, (0, 0)))
    assert distance(LinearOperator.difference([x, y], "x", "second", boundary=ends), along_x) < 1e-13
    assert distance(LinearOperator.laplace([x, y], {"x": ends}), along_x + along_y) < 1e-13


def test_shifts_and_first_differences():
    assert distance(LinearOperator.shift([11], n=3), np.eye(11, k=-3)) < 1e-14
    turned = LinearOperator.shift([11], n=-2, boundary="periodic")
    assert distance(turned, np.roll(np.eye(11), -2, axis=0)) < 1e-14
    assert distance(LinearOperator.difference([11], 0, "forward"), np.eye(11, k=1) - np.eye(11)) < 1e-14
    assert distance(LinearOperator.difference([11]), (np.eye(11, k=1) - np.eye(11, k=-1)) / 2) < 1e-14


@pytest.mark.parametrize("seed", range(5))
def test_local_terms_add_up(seed):
    rng = np.random.default_rng(seed)
    sites = [rng.choice(6, rng.integers(0, 4), replace=False) for _ in range(15)]
    terms = [(rng.normal(), {site: (X, Y, Z)[rng.integers(3)] for site in own}) for own in sites]
    assert distance(LinearOperator.from_terms([2] * 6, terms), matrix_of_terms(6, terms)) < 1e-12
    assert max(LinearOperator.from_terms([2] * 100, ising(100)).ranks) == 3


@pytest.mark.parametrize("cap", [2, 5, 9])
def test_a_product_states_its_error(cap):
    rng = np.random.default_rng(cap)
    cores = random_cores(rng, [2] * 9, False)
    field = itnt.compress(rng.normal(size=512), max_rank=6, layout="sequential")
    got = LinearOperator.from_cores(cores).apply(field, max_rank=cap)
    assert got.error == pytest.approx(distance(got, matrix_of(cores) @ np.asarray(field)), rel=0.01)


def test_a_difference_on_a_huge_grid_says_that_it_is_roundoff():
    x = itnt.axis("x", 0, 1, 40)
    with pytest.warns(itnt.AccuracyWarning):
        got = LinearOperator.laplace([x], "periodic").apply(np.sin(2 * np.pi * x), 1e-6)
    assert got.error > 0.1


@KINDS
def test_other_libraries_take_and_give_the_same_matrix(is_complex):
    cores = random_cores(np.random.default_rng(3), [2, 3, 2, 2], is_complex)
    A = LinearOperator.from_cores(cores)
    want = matrix_of(cores)
    assert distance(A.to_quimb().to_dense(), want) < 1e-13
    assert distance(A.to_seemps().to_matrix(), want) < 1e-13
    assert distance(LinearOperator.from_quimb(2 * A.to_quimb()), 2 * want) < 1e-13
    assert distance(LinearOperator.from_seemps(A.to_seemps() + A.to_seemps()), 2 * want) < 1e-9
    A.save("a.h5")
    assert distance(LinearOperator.load("a.h5"), want) < 1e-13
    with h5py.File("a.h5") as file:
        assert np.ravel(file["H"].attrs["type"])[0] in ("MPO", b"MPO") and file["H/length"][()] == 4


@pytest.mark.parametrize("layout", ["interleaved", "sequential"])
@pytest.mark.parametrize("tol", [1e-4, 1e-9])
def test_solve_reports_the_true_residual_and_covers_its_error(layout, tol):
    x, y = itnt.axis("x", 0, 1, 5), itnt.axis("y", 0, 2, 5)
    load = itnt.evaluate("exp(x*y) + sin(9*x)", 1e-12, x=x, y=y, layout=layout)
    A = 3 * LinearOperator.difference(load, "x") - LinearOperator.laplace(load)
    u = solve(A, load, tol)
    matrix, vector = np.asarray(A), np.asarray(load).ravel()
    assert u.report.residual == pytest.approx(distance(matrix @ np.asarray(u).ravel(), vector), 0.01, 1e-13)
    assert distance(u, np.linalg.solve(matrix, vector)) <= 3 * u.error <= 3 * tol
    assert u.dims == ("x", "y")


def test_solve_says_when_its_residual_means_little():
    with pytest.warns(itnt.AccuracyWarning):
        u = solve(-LinearOperator.laplace([itnt.axis("x", 0, 1, 30)]), 1, 1e-8)
    assert "IllConditioned" in [doubt.kind for doubt in u.report.doubts]
    assert not u.converged and u.error > 1e-3


def test_a_system_with_no_solution_does_not_converge():
    with pytest.warns(itnt.AccuracyWarning):
        assert not solve(LinearOperator.laplace([256], "periodic"), 1, 1e-8).converged


@KINDS
@pytest.mark.parametrize("seed", range(3))
def test_eigsh_finds_the_lowest_pairs(seed, is_complex):
    rng = np.random.default_rng(seed)
    terms = [(rng.normal(), {k: own, k + 1: own}) for k in range(7) for own in (X, Z)]
    terms += [(rng.normal(), {k: Y if is_complex else X}) for k in range(8)]
    matrix = matrix_of_terms(8, terms)
    values, vectors = eigsh(LinearOperator.from_terms([2] * 8, terms), 3, 1e-10)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[:3], rtol=1e-9)
    for value, vector in zip(values, vectors, strict=True):
        dense = np.asarray(vector).ravel()
        residual = np.linalg.norm(matrix @ dense - value * dense)
        assert vector.report.residual == pytest.approx(residual, 0.01, 1e-12)


def test_eigsh_ignores_padding_and_finds_equal_values():
    A = -LinearOperator.laplace([7, 7])
    np.testing.assert_allclose(eigsh(A, 4)[0], np.linalg.eigvalsh(np.asarray(A))[:4], rtol=1e-7)


def test_the_ising_chain_of_100_spins():
    values, vectors = eigsh(LinearOperator.from_terms([2] * 100, ising(100)), tol=1e-8)
    assert values[0] == pytest.approx(-126.9618767397, rel=3 * vectors[0].error + 1e-12)
    assert vectors[0].error <= 1e-8


@KINDS
def test_samples_follow_the_square(is_complex):
    values = drawn(np.random.default_rng(0), (5, 6), is_complex)
    field = itnt.compress(values, tol=1e-12)
    points = field.sample(100_000, seed=1)
    counts = np.zeros(values.shape)
    np.add.at(counts, tuple(points.T), 1)
    expected = len(points) * abs(values) ** 2 / np.sum(abs(values) ** 2)
    assert np.all(abs(counts - expected) < 5 * np.sqrt(expected + 1))
    assert np.array_equal(field.sample(9, seed=1), field.sample(9, seed=1))


def test_samples_find_a_peak_on_a_huge_grid():
    x = itnt.axis("x", 0, 1, 50)
    places = np.exp(-(((x - 0.3) / 2e-6) ** 2)).sample(2000)[:, 0] / 2**50
    assert places.mean() == pytest.approx(0.3, abs=1e-7) and places.std() == pytest.approx(1e-6, rel=0.1)


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("Hermitian", lambda: eigsh(LinearOperator.shift([16]))),
        ("eigenvalues", lambda: eigsh(LinearOperator.identity([4]), 5)),
        ("zero", lambda: solve(0 * LinearOperator.identity([4]), 1)),
        ("does not fit", lambda: LinearOperator.identity([8]) @ np.ones(9)),
        ("square", lambda: LinearOperator.from_matrix(np.ones((2, 3)))),
        ("finite", lambda: LinearOperator.from_matrix([[np.nan]])),
        ("left, out, in, right", lambda: LinearOperator.from_cores([np.ones((1, 2, 1))])),
        ("site", lambda: LinearOperator.from_terms([2], [(1, {3: X})])),
        ("no axis", lambda: LinearOperator.shift([8], "z")),
        ("too large", lambda: np.asarray(LinearOperator.identity([2**40]))),
        ("zero", lambda: itnt.compress(np.zeros(8), tol=1e-9).sample(1)),
    ],
)
def test_bad_input_is_named(words, call):
    with pytest.raises(itnt.ItntError, match=words):
        call()
