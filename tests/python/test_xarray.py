"""Coordinates and attributes through every way in and out, the backend, and xarray's habits on a field."""

import pickle

import h5py
import matplotlib.dates
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import itnt

pytestmark = pytest.mark.filterwarnings("ignore:.*(Zarr|Consolidated|another layout).*")

CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


def dates(rng, points, unit, step):
    return (np.datetime64("2001-03-01T06", unit) + rng.integers(1, 9999, points).cumsum() * step).astype(
        f"M8[{unit}]"
    )


def of_cftime(rng, points):
    start = rng.choice(["0001-01-01", "1850-01-16T12:00:00", "2300-02-28T00:00:00.25"])
    times = xr.date_range(
        start,
        periods=points,
        freq=rng.choice(["30D", "7h"]),
        calendar=rng.choice(CALENDARS[2:]),
        use_cftime=True,
    )
    return times.values


KINDS = {
    "even": lambda rng, points: 0.1 * np.arange(points) + rng.normal(),
    "single": lambda rng, points: np.linspace(80, -80, points, dtype="f4"),
    "whole": lambda rng, points: rng.integers(1, 99, points).cumsum().astype(rng.choice(["u2", "i4", "i8"])),
    "huge": lambda rng, points: 2**60 + np.arange(points),
    "wrapped": lambda rng, points: (np.arange(points) * 360 / points + 180) % 360 - 180,
    "shuffled": lambda rng, points: rng.normal(size=points),
    "texts": lambda rng, points: np.array([f"é{'x' * number}" for number in range(points)]),
    "days": lambda rng, points: dates(rng, points, rng.choice(["s", "us", "ns"]), np.timedelta64(1, "D")),
    "milliseconds": lambda rng, points: dates(rng, points, "ns", np.timedelta64(1, "ms")),
    "nanoseconds": lambda rng, points: dates(rng, points, "ns", np.timedelta64(1, "ns")),
    "shuffled dates": lambda rng, points: rng.permutation(dates(rng, points, "ns", np.timedelta64(1, "h"))),
    "durations": lambda rng, points: (np.arange(points) * 1500).astype("m8[ms]").astype("m8[ns]"),
    "cftime": of_cftime,
}
ATTRIBUTES = {
    "units": "K",
    "name": "not its name",
    "version": "2",
    "level": 850,
    "gain": np.float32(0.1),
    "flag_values": np.array([1, 2, 4], "i1"),
    "valid_range": [-1.0, 250.0],
    "limit": np.inf,
}


def generated(seed):
    rng = np.random.default_rng(seed)
    sizes = {f"d{place}": int(rng.integers(1, 9)) for place in range(rng.integers(1, 4))}
    kinds = list(KINDS.values())

    def drawn(dims, make):
        shape = [sizes[dim] for dim in dims]
        return dims, make(rng, int(np.prod(shape))).reshape(shape), {"long_name": "a place", "rank": 3}

    coords = {
        dim: drawn([dim], kinds[(seed + 5 * place) % len(kinds)])
        for place, dim in enumerate(sizes)
        if rng.random() < 0.9
    }
    for count in range(min(len(sizes), 2) + 1):
        coords[f"over{count}"] = drawn(
            rng.permutation(list(sizes))[:count].tolist(), kinds[rng.integers(len(kinds))]
        )
    dtype = np.dtype(["f4", "f8", "i2", "u1", "?", "c8", "f4"][seed % 7])
    values = (rng.integers(0, 200, list(sizes.values())) * (1 + 1j if dtype.kind == "c" else 1)).astype(dtype)
    if dtype.kind == "f":
        values.flat[1::5] = np.nan
    return xr.DataArray(values, coords, list(sizes), "T", ATTRIBUTES)


def assert_same(got, want):
    xr.testing.assert_allclose(got, want, atol=1e-6)
    assert got.name == want.name
    for own, other in [(got, want), *((got[name], want[name]) for name in want.coords)]:
        np.testing.assert_equal(own.attrs, other.attrs)
    for name in want.coords:
        assert got[name].variable.equals(want[name].variable), name


@pytest.mark.parametrize("seed", range(39))
def test_an_array_comes_back_with_its_coordinates_its_attributes_and_its_type(seed):
    array = generated(seed)
    given = array.chunk(4) if seed % 4 == 3 else array
    itnt.compress(given, tol=1e-12).save("a.tt")
    itnt.compress(given, max_error=1e-7).save("a.zarr")
    for path in ["a.tt", "a.zarr"]:
        with xr.open_dataarray(path) as opened:
            assert_same(opened, array)
            assert opened.dtype == array.dtype
        field = pickle.loads(pickle.dumps(itnt.load(path)))
        assert_same(
            field.to_xarray().astype(array.dtype) if array.dtype == bool else field.to_xarray(), array
        )
        assert (field.to_xarray() - array.astype(complex)).shape == array.shape
        if array.dtype.kind not in "bc":
            field.export("a.nc")
            assert_same(xr.load_dataarray("a.nc"), array)
    back = itnt.load("a.tt").to_xarray()
    assert {name: back[name].dtype for name in array.coords} == {
        name: array[name].dtype for name in array.coords
    }
    assert (back.gain.dtype, back.flag_values.dtype) == ("f4", "i1")


@pytest.mark.parametrize("seed", range(0, 70, 7))
def test_coordinates_follow_slices(command, seed):
    array = generated(seed).fillna(0).astype(float).drop_attrs(deep=False)
    array = array.assign_coords({dim: array[dim].values for dim in array.dims if dim not in array.coords})
    field = itnt.compress(array, tol=1e-12)
    key = (*[-1, slice(None)][: array.ndim - 1], slice(array.shape[-1] // 2, None, 2))
    assert_same(field[key].to_xarray(), array[key].drop_vars("d0" if array.ndim > 1 else []))
    assert_same(field[::-1].T.to_xarray(), array[::-1].transpose(*array.dims[::-1]))
    xr.testing.assert_allclose(
        (2 * field - field[:1].mean()).compute().to_xarray(), 2 * array - array[:1].mean(), atol=1e-6
    )
    if array.ndim > 1:
        xr.testing.assert_allclose(field.mean("d0").to_xarray(), array.mean("d0"))
        field.save("a.tt")
        for output in ["b.tt", "b.nc", "b.zarr"]:
            command("export", "a.tt", "--slice", "d0=-1", "-o", output)
            xr.testing.assert_allclose(xr.load_dataarray(output), array[-1].drop_vars("d0"), atol=1e-6)


@pytest.mark.parametrize("calendar", CALENDARS)
def test_times_from_a_path_are_dates(command, calendar):
    time = ("time", [15.5, 45, 74.5], {"units": "days since 2001-1-1", "calendar": calendar})
    xr.DataArray([1.0, 2, 3], {"time": time}, name="T").to_netcdf("a.nc")
    want = xr.load_dataarray("a.nc")
    command("compress", "a.nc", "--tol", "1e-9", "-o", "a.tt")
    command("export", "a.tt", "-o", "back.nc")
    for back in [itnt.load("a.tt").to_xarray(), xr.load_dataarray("a.tt"), xr.load_dataarray("back.nc")]:
        assert_same(back, want)
    assert_array_equal(xr.open_dataarray("a.tt", decode_times=False).time, time[1])
    raw = xr.load_dataarray("a.nc", decode_times=False)
    assert_same(itnt.compress(raw).to_xarray(), raw)


def test_longitudes_in_no_order_are_the_coordinates_of_expressions(command):
    lon = (np.arange(0.0, 360, 2) + 180) % 360 - 180
    field = itnt.compress(xr.DataArray(np.cos(np.radians(lon + 40)), {"lon": lon}), tol=1e-12)
    field.save("a.tt")
    assert field.maxima()[0].coordinates == (-40,)
    assert command("stats", "f", "f=a.tt", "--where", "lon < 0")["count"] == 90
    assert_allclose(itnt.load("a.tt").coordinate("lon"), lon, atol=1e-9)
    with pytest.raises(itnt.InvalidError, match="neither all rise nor all fall"):
        field.diff()


def test_an_export_has_numbers_as_attributes_and_none_that_no_longer_holds():
    attrs = {
        "valid_min": np.float32(0),
        "actual_range": [0.0, 9.0],
        "level": np.int16(850),
        "keys": ["a", "b"],
    }
    field = itnt.compress(xr.DataArray(np.arange(10.0), name="T", attrs=attrs), chunks="auto")
    field[2:5].export("a.nc")
    field.attrs |= {"valid_min": 3.0, "scale_factor": 2.0, "missing_value": 4}
    field.export("b.nc")
    with netCDF4.Dataset("a.nc") as first, netCDF4.Dataset("b.nc") as second:
        assert (first["T"].valid_min.dtype, first["T"].level.dtype) == ("f4", "i2")
        assert first["T"].actual_range.tolist() == [2, 4]
        assert second["T"][:].tolist() == list(range(10))


def test_changed_attributes_and_the_largest_error_are_saved():
    field = itnt.compress(np.random.default_rng(0).random((64, 64)), tol=0.1)
    size = field.nbytes
    part = field[:2]
    field.attrs["units"] = "m"
    field.name = "height"
    field.save("a.tt")
    back = itnt.load("a.tt")
    assert (back.name, back.attrs, part.attrs, back.max_error) == (
        "height",
        {"units": "m"},
        {},
        field.max_error,
    )
    assert back.nbytes < size + 50 and back.max_error > 0
    assert_array_equal(back, field)
    back.save("b.tt", tol=0.3)
    assert itnt.load("b.tt").max_error is None


@pytest.fixture(name="sea")
def a_sea():
    time = pd.date_range("2001-01-16", periods=24, freq="30D")
    lat = np.linspace(60, -60, 25)
    lon = np.arange(0.0, 360, 10)
    values = (
        280 + np.cos(np.radians(lat))[:, None] * 20 + np.sin(np.arange(24) / 2)[:, None, None] * np.sin(lon)
    )
    values[:, 5:9, 3:7] = np.nan
    return xr.DataArray(values, {"time": time, "lat": lat, "lon": lon}, name="T", attrs={"units": "K"})


def everyday_work(array):
    weights = np.cos(np.radians(array.lat))
    return [
        array.groupby("time.month").mean(),
        array.weighted(weights).mean(("lat", "lon")),
        array.rolling(time=3, center=True).mean(),
        array.resample(time="YS").max(),
        array.isel(time=[5, 1], lon=slice(None, None, -3)).interp(lat=[-3.3, 10.1]),
    ]


def holds_to_the_decompressed_field(field, path):
    field.save(path)
    for chunks in [None, {"time": 5}]:
        opened = xr.open_dataarray(path, chunks=chunks, engine="itnt")
        assert not opened.variable._in_memory
        for got, want in zip(
            everyday_work(opened), everyday_work(field.to_xarray().astype(opened.dtype)), strict=True
        ):
            xr.testing.assert_allclose(got, want, rtol=1e-6)


@pytest.mark.parametrize("path", ["a.tt", "a.zarr"])
def test_xarray_works_through_the_backend(sea, path):
    holds_to_the_decompressed_field(itnt.compress(sea, tol=1e-6), path)


def test_xarray_works_through_the_backend_on_a_real_sea(data):
    holds_to_the_decompressed_field(
        itnt.compress(data / "fields/tos_O1_2001-2002.nc", tol=1e-4, layout="whole"), "tos.tt"
    )
    assert xr.open_dataarray("tos.tt").dtype == "f4"


def test_selecting_one_time_step_computes_only_that_step(sea, monkeypatch):
    itnt.compress(sea, tol=1e-6).save("a.tt")
    computed = []
    values = itnt._compute.values
    monkeypatch.setattr(
        itnt._compute, "values", lambda node, *rest: computed.append(node.shape) or values(node, *rest)
    )
    opened = xr.open_dataset("a.tt")["T"]
    repr(opened)
    opened.sel(time="2001-03-17").load()
    assert computed == [(25, 36)]


def test_the_backend_runs_on_a_cluster(sea):
    distributed = pytest.importorskip("distributed")
    itnt.compress(sea, tol=1e-9).save("a.tt")
    with distributed.Client(n_workers=1, threads_per_worker=2, dashboard_address=None):
        xr.testing.assert_allclose(
            xr.open_dataarray("a.tt", chunks={"time": 6}).mean("time"), sea.mean("time")
        )


def test_a_grid_that_no_array_can_hold_opens_and_is_selected_from():
    x = itnt.axis("x", 0.0, 1.0, 40)
    field = np.sin(x).compute()
    field.save("a.tt")
    assert_allclose(xr.open_dataarray("a.tt").sel(x=0.3, method="nearest"), np.sin(0.3))
    assert_allclose(field.sel(x=0.3, method="nearest"), np.sin(0.3))
    assert field.sel(x=slice(0.25, 0.5)).shape == (2**38 + 1,)


@pytest.mark.parametrize(
    "labels",
    [
        {"lat": slice(5, -5), "time": "2001-03"},
        {"lon": 203, "method": "nearest"},
        {"lon": [10, 40, 70], "time": slice("2002", None, 2)},
        {"time": np.datetime64("2001-02-15"), "lat": slice(-20, 20, -1)},
    ],
    ids=str,
)
def test_sel_takes_what_xarray_takes(sea, labels):
    assert_same(itnt.compress(sea, tol=1e-12).sel(**labels).to_xarray(), sea.sel(**labels))


def test_the_other_habits_of_xarray(sea):
    field = itnt.compress(sea, tol=1e-12)
    assert_allclose(field.values, sea.values)
    assert field.to_xarray(chunks={"time": 1}).chunksizes["time"] == (1,) * 24
    for got, want in [
        (field.where(field > 295.1), sea.where(sea > 295.1)),
        (field.where(sea.lon < 100, 0), sea.where(sea.lon < 100, 0)),
        (field.roll("lon", 10), sea.roll(lon=10)),
        (field.max("time"), sea.max("time")),
        (field.quantile(0.9, dim="lon"), sea.quantile(0.9, dim="lon").drop_vars("quantile")),
    ]:
        xr.testing.assert_allclose(got.to_xarray(), want)
    with pytest.raises(AttributeError, match=r"f.to_xarray\(\).groupby"):
        field.groupby("time.month")
    with pytest.raises(KeyError):
        field.sel(lon=203)
    with pytest.raises(itnt.UnsupportedError, match="to_xarray"):
        field.sel(lon=[0, 10, 40])


def test_a_notebook_shows_dates_and_keeps_text_as_text(sea):
    field = itnt.compress(sea.assign_attrs(note="<script>"), tol=1e-6)
    page = field.sel(lat=45)._repr_html_()
    assert "2001-01-16 … 2002-12-07" in page and ">45<" in page and "&lt;script&gt;" in page
    assert "1,099,511,627,776 points" in np.sin(itnt.axis("x", 0.0, 1.0, 40))._repr_html_()


def test_plots_of_dates_and_of_axes_of_one_point(sea):
    def drawn(array):
        return itnt.compress(array, tol=1e-9).plot(Figure().subplots())

    assert drawn(sea[0].values[..., None]).get_array().shape == (25, 36)
    assert drawn(sea[:1, :1, :1]).get_marker() == "o"
    curve = drawn(sea[:, :1, 0])
    assert_array_equal(curve.get_xdata(), sea.time)
    assert isinstance(
        drawn(sea[:, 0]).axes.yaxis.get_major_formatter(), matplotlib.dates.ConciseDateFormatter
    )
    ticks = drawn(sea[:, 0, 0].convert_calendar("noleap")).axes.get_xticklabels()
    assert ticks[0].get_text() == "2001-01-16"
    wrapped = drawn(sea[0, 0].assign_coords(lon=(sea.lon + 180) % 360 - 180))
    assert (np.diff(wrapped.get_xdata()) > 0).all()


def contracted(group):
    """The values of a train of ITensors, with the free indices of each tensor in the order of their tags."""
    operands = []
    free = {}
    numbers = {}
    for site in range(1, group["length"][()] + 1):
        tensor = group[f"MPS[{site}]"]
        indices = [tensor[f"inds/index_{k}"] for k in range(1, tensor["inds/length"][()] + 1)]
        own = [numbers.setdefault(index["id"][()], len(numbers)) for index in indices]
        operands += [
            tensor["storage/data"][:].reshape([index["dim"][()] for index in indices], order="F"),
            own,
        ]
        tags = [index["tags/tags"][()] for index in indices]
        free |= {
            number: (site, b"Site" not in tag)
            for number, tag in zip(own, tags, strict=True)
            if b"Link" not in tag
        }
    return np.einsum(*operands, sorted(free, key=free.get), optimize="greedy")


def test_the_train_that_itensors_wrote(data):
    path = data / "itensors/electricity_mps.h5"
    field = itnt.load(path)
    assert field.shape == (2,) * 23 + (4,)
    assert_allclose((abs(field) ** 2).sum(), 1)
    with h5py.File(path) as file:
        want = contracted(file["W"]).reshape(field.shape)
    assert_allclose(field[(0, 1) * 5], want[(0, 1) * 5], atol=1e-14)


@pytest.mark.parametrize("factor", [1, 1j])
def test_trains_are_written_for_itensors(command, factor):
    x = itnt.axis("x", 0.0, 3.0, 6)
    field = (np.sin(x * x) + factor * x).compute()
    field.save("a.h5")
    with h5py.File("a.h5", "a") as file:
        assert dict(file["psi"].attrs) == {"type": b"MPS", "version": 1}
        assert_allclose(contracted(file["psi"]).ravel(), field, atol=1e-12)
    assert_allclose(itnt.load("a.h5"), field, atol=1e-12)
    command("eval", "2*f + x", "f=a.h5", "-o", "b.h5")
    assert_allclose(itnt.load("b.h5"), 2 * field + x, atol=1e-10)
    with h5py.File("a.h5", "a") as file:
        file["psi/MPS[2]/storage"].attrs["type"] = "BlockSparse{Float64}"
    assert "block-sparse" in command.fails("compress", "a.h5", "-o", "a.tt")
