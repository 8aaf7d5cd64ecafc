"""Equations against exact solutions, SciPy's solvers, and dense solutions on the same grid."""

import subprocess
import sys
from pathlib import Path

import manufactured
import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
import scipy.special

import itnt

TOL = 1e-7


def axis(low, high, bits=30, name="x"):
    return itnt.axis(name, low, high, bits)


def on_coarse_points(u, bits=10):
    """The values at 2^bits even points of each axis."""
    return np.asarray(u[tuple(slice(None, None, max(1, length >> bits)) for length in u.shape)])


def holds(u, want, floor=0.0, bits=10, most=1e-6):
    """`floor` is the error of `want` itself."""
    error = np.linalg.norm(on_coarse_points(u, bits) - want) / np.linalg.norm(want)
    assert u.converged and u.error <= most
    assert error <= 3 * u.error + floor


def coarse(low, high, bits=10):
    return np.linspace(low, high, 2**bits, endpoint=False)


def test_poisson_on_the_square():
    u = itnt.equation("-laplace(u) = 1", [axis(0, 1), axis(0, 1, name="y")], boundary=0, tol=TOL)
    x = coarse(0, 1, 6)[:, None, None]
    y = coarse(0, 1, 6)[None, :, None]
    k = np.pi * np.arange(1, 40_000, 2)[:1000]
    ends = (np.exp(-k * y) + np.exp(-k * (1 - y))) / (1 + np.exp(-k))
    want = (x * (1 - x) / 2)[..., 0] - np.sum(4 / k**3 * np.sin(k * x) * ends, axis=-1)
    want[:, 0] = 0
    holds(u, want, bits=6)
    assert u[2**29, 2**29] == pytest.approx(0.0736713533, rel=1e-6)


def test_bratu():
    u = itnt.equation("-laplace(u) = 3*exp(u)", axis(0, 1), boundary=0, tol=TOL)
    theta = scipy.optimize.brentq(lambda t: t - np.sqrt(6) * np.cosh(t / 4), 0, 4.7, xtol=1e-15)
    holds(u, -2 * np.log(np.cosh((coarse(0, 1) - 0.5) * theta / 2) / np.cosh(theta / 4)))
    assert u[2**29] == pytest.approx(0.6401466960, rel=1e-6)
    upper = itnt.equation("-laplace(u) = 3*exp(u)", axis(0, 1), boundary=0, initial="8*x*(1 - x)")
    assert upper[2**29] == pytest.approx(1.975266971, rel=1e-7)


def test_bratu_on_the_square():
    u = itnt.equation("-laplace(u) = 6*exp(u)", [axis(0, 1), axis(0, 1, name="y")], boundary=0, tol=TOL)
    assert u.converged and u[2**29, 2**29] == pytest.approx(0.797109, abs=6e-7)


@pytest.mark.parametrize("bits", [36, 60])
def test_a_square_with_very_long_axes(bits):
    axes = [axis(0, 1, bits), axis(0, 1, 20, "y")]
    u = itnt.equation("-laplace(u) = 1", axes, boundary=0, tol=1e-6)
    assert u.converged and u[2 ** (bits - 1), 2**19] == pytest.approx(0.0736713533, rel=3e-6)


def test_a_coefficient_with_a_million_waves():
    text = "-diff((2 + sin(2*pi*2^20*x))*diff(u, x), x) = 1"
    x = coarse(0, 1)
    holds(itnt.equation(text, axis(0, 1), boundary=0, tol=TOL), x * (1 - x) / np.sqrt(12), floor=1e-6)


def test_fishers_front():
    front = "(1 + exp(x/sqrt(6) - 5*t/6))^-2"
    text = "dt(u) = laplace(u) + u*(1 - u)"
    u = itnt.equation(text, axis(-80, 80), boundary=(1, 0), initial=front, until=5, tol=TOL)
    holds(u, (1 + np.exp(coarse(-80, 80) / np.sqrt(6) - 25 / 6)) ** -2)
    assert u.report.time == 5


def test_a_soliton():
    text = "dt(u) = i*(laplace(u)/2 + abs(u)^2*u)"
    u = itnt.equation(text, axis(-30, 30), boundary=0, initial="1/cosh(x)", until=2, tol=TOL)
    holds(u, np.exp(1j) / np.cosh(coarse(-30, 30)))


def test_boundary_layers_of_a_millionth():
    u = itnt.equation("u - 1e-12*laplace(u) = 1", axis(0, 1, 40), boundary=0, tol=TOL)
    depth = coarse(0, 2.0**-16)
    np.testing.assert_allclose(u[: 2**24 : 2**14], 1 - np.exp(-1e6 * depth), atol=1e-6)
    np.testing.assert_allclose(u[-(2**24) :: 2**14], 1 - np.exp(-1e6 * (2.0**-16 - depth)), atol=1e-6)
    assert u.converged and u[2**39] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("kappa", "slope"), [(0.5, -1.19179064972), (0.75, -1.23976041472)])
def test_kidders_slope(kappa, slope):
    text = f"laplace(u) + 2*x*diff(u, x)/sqrt(1 - {kappa}*u) = 0"
    u = itnt.equation(text, axis(0, 8), boundary=(1, 0), tol=1e-12)
    near = np.polynomial.Chebyshev.fit(coarse(0, 0.25, 8), u[: 2**25 : 2**17], 12)
    assert u.converged and near.deriv()(0) == pytest.approx(slope, abs=1e-9)


def test_burgers_against_cole_and_hopf():
    text = "dt(u) + u*diff(u, x) = 0.01*laplace(u)"
    u = itnt.equation(text, axis(0, 1), boundary=0, initial="sin(pi*x)", until=1, tol=1e-6)
    x = coarse(0, 1)[:, None]
    y = np.linspace(-3, 4, 7001)
    weights = scipy.special.softmax(-((x - y) ** 2) / 0.04 + np.cos(np.pi * y) / (0.02 * np.pi), axis=1)
    holds(u, np.sum(weights * (x - y), axis=1))


def test_a_narrow_source_in_a_cube():
    """The exact answer is the integral over time of a product of three solutions of the heat equation."""
    axes = [axis(0, 1, 20, name) for name in "xyz"]
    text = "-laplace(u) = exp(-((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2)/2e-4)"
    u = itnt.equation(text, axes, boundary=0, tol=TOL)
    times = np.exp(np.arange(-40, 2, 0.2))
    variances = 1e-4 + 2 * times[:, None, None]
    images = np.arange(-40, 41)
    offsets = coarse(0, 1, 7)[:, None] - 0.5 - images
    line = np.sum((-1.0) ** images * np.exp(-(offsets**2) / (2 * variances)) * 0.01 / variances**0.5, -1)
    holds(u, np.einsum("t,ti,tj,tk->ijk", 0.2 * times, line, line, line, optimize=True), 1e-9, bits=7)


def test_a_flame_front_against_scipy():
    text = "dt(u) = laplace(u) + 2e5*(2300 - u)*exp(-17865.2/u)"
    start = "1350 - 950*tanh(x - 10)"
    u = itnt.equation(text, axis(0, 20), boundary=start, initial=start, until=1, tol=1e-6)

    def by_scipy(bits):
        x = np.linspace(0, 20, 2**bits + 1)
        first = 1350 - 950 * np.tanh(x - 10)

        def rate(_, inner):
            curvature = np.diff(np.concatenate([first[:1], inner, first[-1:]]), 2) / (x[1] - x[0]) ** 2
            return curvature + 2e5 * (2300 - inner) * np.exp(-17865.2 / inner)

        band = {"lband": 1, "uband": 1, "rtol": 1e-11, "atol": 1e-9}
        inner = scipy.integrate.solve_ivp(rate, (0, 1), first[1:-1], "LSODA", [1], **band).y[:, 0]
        return np.concatenate([first[:1], inner])[:: 2 ** (bits - 10)]

    holds(u, (4 * by_scipy(14) - by_scipy(13)) / 3, floor=3e-8)


def test_the_lowest_state_of_an_oscillator():
    u = itnt.equation("-laplace(u)/2 + x^2/2*u = E*u", axis(-10, 10), boundary=0, eigenvalue="E", tol=TOL)
    holds(u, np.exp(-(coarse(-10, 10) ** 2) / 2) / np.pi**0.25)
    assert u.report.eigenvalue == pytest.approx(0.5, rel=TOL)


def test_the_lowest_state_of_two_wells_is_the_even_one():
    u = itnt.equation("-laplace(u) + (x^2 - 4)^2*u = E*u", axis(-5, 5), boundary=0, eigenvalue="E", tol=1e-5)
    waves = np.pi / 10 * np.arange(1, 400)
    places = np.arange(1, 400) / 40
    basis = np.sin(np.outer(places, waves)) / np.sqrt(200)
    matrix = np.diag(waves**2) + basis.T @ (((places[:, None] - 5) ** 2 - 4) ** 2 * basis)
    values, vectors = np.linalg.eigh(matrix)
    holds(u, abs(np.sin(np.outer(coarse(0, 10), waves)) @ vectors[:, 0]) / np.sqrt(5), most=1e-5)
    assert u.report.eigenvalue == pytest.approx(values[0], rel=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_first_order_equation_starts_from_its_fixed_end(sign):
    x = coarse(0, 1)
    holds(itnt.equation(f"diff(u, x) = {sign}*u", axis(0, 1), boundary=(1, "neumann")), np.exp(sign * x))
    holds(
        itnt.equation(f"diff(u, x) = {sign}*u", axis(0, 1), boundary=("neumann", 1)), np.exp(sign * (x - 1))
    )


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_values_of_any_size(size):
    u = itnt.equation(f"-laplace(u) = {size}", axis(0, 1), boundary=0)
    assert u.converged and u[2**29] / size == pytest.approx(1 / 8, rel=1e-7)


def test_the_lowest_state_on_two_axes():
    axes = [axis(0, np.pi), axis(0, np.pi, name="y")]
    text = "-laplace(u) + 2*(cos(2*x) + cos(2*y))*u = E*u"
    u = itnt.equation(text, axes, boundary={"x": 0, "y": "periodic"}, eigenvalue="E", tol=1e-5)
    want = scipy.special.mathieu_b(1, 1) + scipy.special.mathieu_a(0, 1)
    assert u.converged and u.report.eigenvalue == pytest.approx(want, rel=1e-5)


def differences(count, step, is_periodic):
    """From the points to the edges after them. A fixed axis is 0 past its last point."""
    return (np.eye(count, k=1) + is_periodic * np.eye(count, k=1 - count) - np.eye(count)) / step


@pytest.mark.parametrize("is_periodic", [False, True])
def test_a_coarse_grid_has_the_dense_solution_of_its_differences(is_periodic):
    bits = 4
    count = 2**bits
    x, y = np.meshgrid(coarse(0, 1, bits), coarse(0, 2, bits), indexing="ij")
    along_x = differences(count, 1 / count, is_periodic)
    along_y = differences(count, 2 / count, False)
    is_free = (y > 0) & ((x > 0) | is_periodic)

    def residual(flat):
        u = flat.reshape(count, count)
        spread = along_x.T @ ((2 + np.sin(x + 0.5 / count)) * (along_x @ u)) + u @ along_y.T @ along_y
        return np.where(is_free, spread + np.sinh(u) - 9 * np.cos(x * y), u).ravel()

    want = scipy.optimize.root(residual, np.zeros(count**2), tol=1e-13).x.reshape(count, count)
    text = "-diff((2 + sin(x))*diff(u, x), x) - laplace(u, y) + sinh(u) = 9*cos(x*y)"
    boundary = {"x": "periodic" if is_periodic else 0, "y": 0}
    holds(itnt.equation(text, [axis(0, 1, bits), axis(0, 2, bits, "y")], boundary=boundary), want, 1e-12)


def test_stored_fields_are_coefficients_and_initial_states():
    x = axis(0, 1)
    a = itnt.evaluate("1 + x", 1e-12, x=x)
    u = itnt.equation("diff(a*diff(w, x), x) = 0", boundary=(0, 1), unknown="w", a=a, tol=TOL)
    holds(u, np.log2(1 + coarse(0, 1)), floor=1e-9)
    heat = itnt.equation("dt(u) = laplace(u)", boundary=0, initial=np.sin(np.pi * x), until=0.2, snapshots=3)
    assert heat.dims == ("t", "x") and list(heat.coords["t"]) == [0, 0.1, 0.2]
    holds(heat, np.exp(-(np.pi**2) * np.array([[0], [0.1], [0.2]])) * np.sin(np.pi * coarse(0, 1)))


def test_a_plugins_function_is_a_term():
    subprocess.run([sys.executable, "-m", "itnt", "plugin", "new", "p", "--lang", "c"], check=True)
    Path("p/plugin.c").write_text(Path("p/plugin.c").read_text().replace('"softplus"', '"ramp"'))
    subprocess.run(["make", "-s", "-C", "p"], check=True)
    itnt.load_plugin("p/libp.so")
    text = "-laplace(u) + 40*ramp(u) = pi^2*sin(pi*x) + 40*log(1 + exp(sin(pi*x)))"
    holds(itnt.equation(text, axis(0, 1), boundary=0, tol=TOL), np.sin(np.pi * coarse(0, 1)))


def test_a_bump_spreads_on_a_periodic_square_as_its_waves_decay():
    until = 1e-3
    axes = [axis(0, 1, 20, name) for name in "xy"]
    initial = "exp(20*(cos(2*pi*x) + cos(2*pi*y) - 2))"
    u = itnt.equation("dt(u) = laplace(u)", axes, boundary="periodic", initial=initial, until=until, tol=TOL)
    waves = np.fft.rfft(np.exp(20 * (np.cos(2 * np.pi * coarse(0, 1)) - 1)))
    along = np.fft.irfft(waves * np.exp(-until * (2 * np.pi * np.arange(waves.size)) ** 2))
    holds(u, np.outer(along, along), 1e-9)


@pytest.mark.filterwarnings("ignore::itnt.AccuracyWarning")
def test_a_run_goes_on_though_no_check_can_exclude_a_kink():
    axes = [axis(0, 1, 16, name) for name in "xy"]
    shape = "sin(pi*x)*sin(pi*y)"
    text = f"dt(u) = laplace(u) - u*abs(u) + (1 + 2*pi^2*(1 + t))*{shape} + ((1 + t)*{shape})^2"
    u = itnt.equation(text, axes, boundary=0, initial=shape, until=0.01, tol=5e-7)
    along = np.sin(np.pi * coarse(0, 1))
    want = 1.01 * np.outer(along, along)
    assert np.linalg.norm(on_coarse_points(u) - want) <= 3 * u.error * np.linalg.norm(want)
    assert u.error < 3e-6


def test_a_run_in_time_sees_a_narrow_coefficient():
    u = itnt.equation("dt(u) = 1 + u*exp(-((x - 0.3)/1e-5)^2)", axis(0, 1), initial=1, until=1, tol=1e-6)
    assert u[round(0.3 * 2**30)] == pytest.approx(2 * np.e - 1, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "text", "settings"),
    [
        ("NoSolution", "-laplace(u) = 3.6*exp(u)", {"boundary": 0}),
        ("NoSolution", "-laplace(u) = 1", {"boundary": "neumann"}),
        ("NotIsolated", "-laplace(u) = (2^21*sin(pi/2^21))^2*u + 1", {"boundary": 0}),
        ("BlowUp", "dt(u) = u^2", {"initial": 1, "until": 2}),
        ("RankRunaway", "u - 1e-9*laplace(u) = sin(3e3*x^2)", {"boundary": 0, "max_rank": 4}),
    ],
)
def test_a_failure_gives_its_reason(kind, text, settings):
    with pytest.warns(itnt.AccuracyWarning):
        u = itnt.equation(text, axis(0, 1, 20), tol=1e-4, **settings)
    assert not u.converged and kind in [doubt.kind for doubt in u.report.doubts]


def test_a_run_that_leaves_a_functions_domain_does_not_go_on_in_silence():
    with pytest.warns(itnt.AccuracyWarning):
        u = itnt.equation("dt(u) = -1 - sqrt(u)", axis(0, 1, 20), initial="1 + x", until=2, tol=1e-4)
    assert "Undefined" in [doubt.kind for doubt in u.report.doubts]
    assert not u.converged and u.report.time == pytest.approx(2 - 2 * np.log(2), abs=0.05)


@pytest.mark.parametrize(
    ("words", "text", "settings"),
    [
        ("diff.diff.diff.*first and second", "laplace(laplace(u)) = 1", {}),
        (r"x\)\^2.*linear", "laplace(u)^2 = 1", {}),
        ("mean", "laplace(u) = mean(u)", {}),
        ("dt", "dt(dt(u)) = laplace(u)", {"initial": 0, "until": 1}),
        ("backward in time", "dt(u) = -laplace(u)", {"initial": "x", "until": 1}),
        ("divided by 'x'", "x*laplace(u) = 1", {}),
        ("changes sign", "diff((x - 0.3)*diff(u, x), x) = 1", {}),
        (r"u\^3.*linear", "-laplace(u) + u^3 = E*u", {"eigenvalue": "E"}),
        ("one '='", "laplace(u)", {}),
        ("unknown 'u'", "x = 1", {}),
        ("nowhere", "laplace(u) = nowhere(u)", {}),
        ("needs a boundary", "laplace(u) = 1", {"boundary": None}),
        ("periodic", "laplace(u) = 1", {"boundary": ("periodic", 0)}),
        ("initial state", "dt(u) = laplace(u)", {"until": 1}),
        ("above 0", "dt(u) = laplace(u)", {"initial": 0, "until": -1}),
    ],
)
def test_an_equation_outside_the_class_is_refused(words, text, settings):
    with pytest.raises(itnt.ItntError, match=words):
        itnt.equation(text, axis(0, 1), **({"boundary": 0} | settings))


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 6, 7])
def test_manufactured_solutions(seed):
    _, verdict = manufactured.trial(seed)
    assert verdict.is_right and not verdict.is_wrong_in_silence and not verdict.warnings
