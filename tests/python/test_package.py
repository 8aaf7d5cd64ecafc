"""The Python package, as its users meet it."""

import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import traceback
from pathlib import Path

import h5py
import matplotlib
import numpy as np
import pytest
import scipy.sparse
import scipy.special
import teneva
import xarray as xr
import zarr

import itnt

matplotlib.use("agg")
ROOT = Path(__file__).resolve().parents[2]


def waves(shape=(12, 40, 50)):
    t, y, x = np.meshgrid(*(np.linspace(0, 1, points) for points in shape), indexing="ij", sparse=True)
    return 2 + np.sin(5 * x * y + t)


def error_of(field, want):
    return np.sqrt(np.nansum(abs(np.asarray(field) - want) ** 2) / np.nansum(abs(want) ** 2))


@pytest.fixture(name="field")
def a_field():
    return itnt.compress(waves(), tol=1e-6, layout="whole")


def test_the_main_job(field):
    rate, want = np.exp(-3 / field), np.exp(-3 / np.asarray(field))
    assert error_of(field, waves()) == pytest.approx(field.error, rel=1e-3) and field.error <= 1e-6
    assert rate.is_lazy and rate.shape == want.shape and "lazy" in repr(rate)
    for name in ["mean", "sum", "std", "max", "min", "argmax", "argmin"]:
        assert getattr(rate, name)() == pytest.approx(getattr(want, name)(), rel=1e-9)
    assert rate.quantile(0.9) == pytest.approx(np.quantile(want, 0.9))
    assert abs(rate.histogram(50).counts - np.histogram(want, 50)[0]).sum() <= 2
    assert error_of(rate.mean(axis=(0, 2)), want.mean(axis=(0, 2))) < 1e-10
    result = rate.compute(tol=1e-4)
    assert error_of(result, want) == pytest.approx(result.error, rel=1e-3) and result.error <= 1e-4
    hot = rate.stats(where=field > 2.5, by=field, bins=4)
    assert hot.count == (np.asarray(field) > 2.5).sum() and (np.diff(hot.means) > 0).all()


def test_a_field_survives_files_pickles_and_cores(field):
    field.save("a.tt")
    assert os.path.getsize("a.tt") == field.nbytes < waves().nbytes / 10
    chain = field
    for _ in range(1500):
        chain = chain + 1e-3
    for back, want in [
        (itnt.load("a.tt"), field),
        (pickle.loads(pickle.dumps(chain)), np.asarray(field) + 1.5),
    ]:
        assert error_of(back, np.asarray(want)) < 1e-12
    assert error_of(field, teneva.full(field.cores)) < 1e-12
    assert error_of(itnt.from_cores(field.cores), np.asarray(field)) < 1e-12
    state = field.to_quimb()
    assert error_of(field, np.asarray(state.to_dense()).reshape(field.shape)) < 1e-12
    assert error_of(itnt.from_quimb(state), np.asarray(field)) < 1e-12
    np.sqrt(field).save("b.tt", tol=1e-3)
    assert error_of(itnt.load("b.tt"), np.sqrt(np.asarray(field))) <= 1e-3


def test_xarray_keeps_its_names_coordinates_attributes_and_mask():
    values = waves((3, 4, 5))
    values[1, 2] = np.nan
    days = np.array(["2001-01-01", "2001-02-01T06", "2001-03-01"], "datetime64[ns]")
    coords = {"time": days, "site": list("dcab"), "depth": ("depth", [90, 50, 20, 10, 0], {"units": "m"})}
    given = xr.DataArray(values, coords, ["time", "site", "depth"], "T", {"units": "K", "runs": [1, 2]})
    field = itnt.compress(given.to_dataset(), tol=1e-10)
    field.save("a.tt")
    for back, want in [(itnt.load("a.tt"), given), (field[1:, ::-2], given[1:, ::-2])]:
        xr.testing.assert_identical(back.to_xarray().round(6), want.round(6).assign_attrs(back.attrs))
        assert back.attrs == given.attrs
    xr.testing.assert_allclose(
        (field - field.mean("site")).to_xarray(), given - given.mean("site"), atol=1e-8
    )
    xr.testing.assert_allclose(
        field[0].diff("depth").to_xarray(), given[0].differentiate("depth", 2).drop_vars("time"), atol=1e-8
    )
    assert field.mean() == pytest.approx(np.nanmean(values)) and np.isnan(np.mean(field))


def test_arrays_of_every_kind_and_files_are_read(monkeypatch):
    monkeypatch.setattr("itnt._compress.BLOCK", 1000)
    values = waves().astype("f4")
    np.save("a.npy", values)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("T", data=values, chunks=(5, 7, 9))
    wide = np.repeat(values, 2, axis=1)
    stored = zarr.create_array("a.zarr", data=values, chunks=(4, 16, 16))
    mapped = np.load("a.npy", "r")
    sources = [np.asfortranarray(values), values.astype(">f8"), wide[:, ::2], mapped, stored, values.tolist()]
    for source in [*sources, h5py.File("a.h5")["T"], "a.npy", Path("a.h5"), "a.zarr"]:
        assert error_of(itnt.compress(source, tol=1e-4, layout="whole"), values) <= 1e-4
    assert itnt.variables("a.h5") == {"T": (values.shape, "f32")}
    assert itnt.compress(["a.npy", "a.h5"], tol=1e-3, layout="whole").shape == (2, *values.shape)
    assert itnt.compress(np.ma.masked_less(np.arange(9), 2)).count() == 7


def test_complex_values_and_conditions_have_their_dtypes():
    values = np.exp(1j * waves((4, 8, 16)))
    field = itnt.compress(values, tol=1e-10, layout="whole")
    assert (field.dtype, abs(field).dtype, (field.real > 0).dtype) == (complex, float, bool)
    assert error_of(np.fft.fft(field * 1j - 2), np.fft.fft(values * 1j - 2)) < 1e-8
    assert (field**2).mean() == pytest.approx((values**2).mean())
    assert np.array_equal(np.asarray(field.real > 0), values.real > 0)
    assert error_of(scipy.special.erf(field.imag), scipy.special.erf(values.imag)) < 1e-8


def test_formulas_on_huge_grids():
    x = itnt.axis("x", 0.0, 1.0, bits=40)
    y = itnt.axis("y", 0.0, 1.0, bits=20)
    assert np.sin(50 * x + 0.5).roots() == pytest.approx((np.arange(1, 17) * np.pi - 0.5) / 50, abs=1e-9)
    assert np.exp(x).mean() == pytest.approx(np.e - 1, rel=1e-9)
    assert (x * y).shape == (2**40, 2**20) and (y * x)[2**19, 2**38] == pytest.approx(0.125)
    assert (np.exp(-((x - 0.3) ** 2)) * 2).max() == pytest.approx(2)
    assert (x * y).mean("x")[2**19] == pytest.approx(0.25)
    with pytest.raises(MemoryError, match="too large to expand"):
        np.asarray(x)


def test_black_boxes_and_python_functions(field):
    x, y = (itnt.axis(name, 0.0, 1.0, bits=12) for name in "xy")
    asked = []
    built = itnt.from_function(
        lambda a, b: asked.append(len(a)) or np.cos(a + b), [x, y], 1e-8, max_evaluations=5000
    )
    assert sum(asked) <= 5000 and built[100, 3000] == pytest.approx(np.cos(3100 / 4096), abs=1e-7)

    @itnt.function(examples=[([0.0], np.log(2))])
    def softplus(a):
        return np.logaddexp(0, a)

    lazy, want = softplus(field), softplus(np.asarray(field))
    assert softplus.check().passed and error_of(itnt.evaluate("softplus(f)", f=field, tol=1e-8), want) <= 1e-8
    assert not itnt.function(lambda a: a - a.mean()).check().passed
    itnt.function(lambda a: 0 * a, name="softplus")
    assert error_of(lazy, want) < 1e-12 and error_of(pickle.loads(pickle.dumps(lazy)), want) < 1e-12


def test_an_exception_in_a_callback_arrives_with_its_traceback(field):
    def broken(*args):
        raise KeyError("on purpose")

    x = itnt.axis("x", 0.0, 1.0, bits=30)
    wrapped = itnt.function(broken)
    for work in [wrapped(field).mean, wrapped(x).compute, lambda: itnt.from_function(broken, [x])]:
        with pytest.raises(KeyError, match="on purpose") as caught:
            work()
        assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "broken"


@pytest.mark.parametrize(
    ("kind", "words", "work"),
    [
        (TypeError, "no numpy.sort", np.sort),
        (TypeError, "no add.reduce", np.add.reduce),
        (TypeError, "these arguments", lambda f: np.sum(f, dtype="f4")),
        (TypeError, "integers and slices", lambda f: f[f > 0]),
        (TypeError, "holds numbers", lambda f: itnt.compress(["a", 1])),
        (IndexError, "out of bounds", lambda f: f[12]),
        (ValueError, "broadcast", lambda f: f + np.ones(3)),
        (ValueError, "no axis 'z'", lambda f: f.mean("z")),
        (ValueError, "not one number", bool),
        (ValueError, "tolerance", lambda f: f.compute(tol=2)),
        (ValueError, "max_rank", lambda f: f.compute(max_rank=-1)),
        (ValueError, "unknown multiplier", lambda f: f.compute(1e-3, multiply="none")),
        (ValueError, "fill=", lambda f: itnt.compress([280.0, 1e20, 290.0])),
        (itnt.DomainError, "log", lambda f: np.log(f - 2).mean()),
        (FileNotFoundError, "none.tt", lambda f: itnt.load("none.tt")),
        (RuntimeError, "cannot load", lambda f: itnt.load_plugin("none.so")),
    ],
)
def test_bad_input_raises_an_exception_that_fits(field, kind, words, work):
    with pytest.raises(kind, match=words):
        work(field)


def test_a_doubt_is_a_warning_at_the_callers_line(field):
    with pytest.warns(itnt.AccuracyWarning, match="raise max_rank") as caught:
        assert not np.exp(field).compute(tol=1e-9, max_rank=2).converged
    assert caught[0].filename == __file__


def test_problems_agree_with_brute_force():
    matrix = np.random.default_rng(1).integers(-9, 10, (8, 8))
    points = (np.arange(256)[:, None] >> np.arange(8)) & 1
    costs = np.einsum("pi,ij,pj->p", points, matrix, points)
    for given in [
        matrix,
        scipy.sparse.csr_array(matrix),
        pickle.loads(pickle.dumps(itnt.Problem.from_qubo(matrix))),
    ]:
        best = itnt.solve(given)
        assert best.certified and best.objective == costs.min() == best.assignment @ matrix @ best.assignment
    assert itnt.thermal(matrix, beta=0.5).log_partition == pytest.approx(
        scipy.special.logsumexp(-0.5 * costs)
    )
    Path("a.wcnf").write_text("h 1 2 0\n3 -1 0\n2 -2 0\n")
    clauses = itnt.Problem.from_clauses([[1, 2], [-1], [-2]], [None, 3, 2])
    assert itnt.solve("a.wcnf", time_limit=1).objective == itnt.solve(clauses, seeds=2).objective == 2
    Path("empty.json").touch()
    with pytest.warns(itnt.ItntWarning, match="empty.json"):
        assert itnt.merge(["empty.json", best]).objective == costs.min()


def test_a_plugin_loads_and_keeps_its_laws(field):
    subprocess.run([sys.executable, "-m", "itnt", "plugin", "new", "p", "--lang", "c"], check=True)
    Path("p/plugin.c").write_text(Path("p/plugin.c").read_text().replace('"softplus"', '"soft"'))
    subprocess.run(["make", "-C", "p"], check=True)
    plugin = itnt.load_plugin("p/libp.so")
    assert all(plugin.check()) and error_of(plugin.soft(field), np.logaddexp(0, np.asarray(field))) < 1e-12


def test_other_threads_run_progress_shows_and_ctrl_c_stops_the_work(field):
    rng = np.random.default_rng(0)
    clauses = (rng.integers(1, 81, (700, 3)) * rng.choice([-1, 1], (700, 3))).tolist()
    under_way = threading.Event()

    def interrupt():
        under_way.wait()
        os.kill(os.getpid(), signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    itnt.configure(progress=lambda stage, *_: stage and under_way.set())
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            itnt.solve(itnt.Problem.from_clauses(clauses), time_limit=9999)
    finally:
        itnt.configure(progress=False)
        signal.signal(signal.SIGINT, handler)
    assert field.mean() == pytest.approx(waves().mean(), rel=1e-5)


def test_plots_have_labels_and_show_a_huge_field_thinned():
    given = xr.DataArray(waves(), dims=["t", "y", "$x"], name="T", attrs={"units": "K"})
    mesh = itnt.compress(given, tol=1e-3, layout="whole").plot()
    assert (mesh.axes.get_xlabel(), mesh.colorbar.ax.get_ylabel(), mesh.get_array().shape) == (
        r"\$x",
        "T (K)",
        (40, 50),
    )
    line = np.sin(itnt.axis("x", 0, 6, bits=40)).compute().plot(matplotlib.pyplot.figure().gca())
    assert np.allclose(line.get_ydata(), np.sin(line.get_xdata())) and len(line.get_xdata()) == 4096


def test_importing_it_needs_numpy_alone():
    extras = "{'dask', 'matplotlib', 'quimb', 'scipy', 'xarray'}"
    subprocess.run(
        [sys.executable, "-c", f"import sys, itnt; assert not {extras} & set(sys.modules)"], check=True
    )


@pytest.mark.parametrize(
    "page", ["python.md", "xarray.md", "patches.md", "clusters.md", "equations.md", "operators.md"]
)
def test_the_manuals_code_runs(page):
    text = (ROOT / "docs" / page).read_text()
    blocks = re.findall(r"(?<!<!-- not run -->\n)```python\n(.*?)```", text, re.DOTALL)
    # Workers that start as processes import the script again, which a notebook's do not.
    Path("page.py").write_text(f"if __name__ == '__main__':\n    exec({''.join(blocks)!r})\n")
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning:__main__", "page.py"], capture_output=True, text=True
    )
    assert blocks and done.returncode == 0, done.stderr


def test_the_readmes_example_gives_what_it_says(data):
    Path("eraint_uvz.nc").symlink_to(data / "fields" / "eraint_uvz.nc")
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], names)
    assert round(names["u"].nbytes / 1e3) == 16
    assert names["u"].max() == pytest.approx(78.3, abs=0.5)
    assert (names["u"] > 30).mean() == pytest.approx(0.047, abs=5e-4)
    assert (names["u"] > 30).stats().bounds["mean"] == pytest.approx((0.045, 0.049), abs=5e-4)
