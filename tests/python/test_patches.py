"""Patches from Python and from the command, against NumPy and xarray."""

import os
import pickle
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray as xr
from distributed import Client

import itnt

# How many seeds each property test takes.
CASES = int(os.environ.get("ITNT_PATCH_CASES", 60))


def smooth(shape, rng):
    values = rng.normal(size=shape)
    for axis in range(len(shape)):
        values = values.cumsum(axis)
    return values / max(abs(values).max(), 1e-9) + 0.01 * rng.normal(size=shape)


@pytest.fixture
def sea():
    values = (285 + 10 * smooth((12, 30, 40), np.random.default_rng(0))).astype("f4")
    values[:, 5:12, 8:20] = np.nan
    coords = {
        "time": ("time", np.arange(12.0), {"units": "days since 2001-01-01"}),
        "lat": ("lat", np.linspace(60, -60, 30, dtype="f4"), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(40) ** 1.1),
    }
    return xr.DataArray(
        values, coords, ("time", "lat", "lon"), "tos", {"units": "K", "levels": [1, 2], "gain": 0.5}
    )


def within(got, want, bound):
    np.testing.assert_allclose(np.asarray(got), want, rtol=0, atol=bound)


def random_array(rng):
    shape = tuple(rng.choice([1, 2, 7, 8, 19, 40], rng.integers(1, 5)))
    values = smooth(shape, rng) if rng.random() < 0.8 else np.full(shape, 0.3)
    dtype = np.dtype(
        rng.choice(["f2", "f4", "f4", "f8", "f8", ">f4", "c8", "c16", "i1", "u1", "i2", "u4", "i8", "?"])
    )
    if dtype.kind in "fc":
        reach = {2: 3, 4: 30, 8: 300}[np.zeros(1, dtype).real.itemsize]
        scale = 10 ** rng.uniform(-reach, reach - 3)
        values = scale * (values + rng.choice([0, 1000])) * (np.exp(3j * values) if dtype.kind == "c" else 1)
        values[rng.random(shape) < rng.choice([0, 0, 0.3])] = np.nan
    else:
        scale = min(np.iinfo(dtype).max, 2**40) / 2.2 if dtype.kind != "b" else 1
        values = (scale * (values + 1.05)).clip(0) if dtype.kind != "b" else values > 0
    return np.asarray(values.astype(dtype), order=rng.choice(["C", "F"])), scale


@pytest.mark.parametrize("seed", range(4 * CASES))
def test_no_point_is_past_its_bound(seed):
    rng = np.random.default_rng(seed)
    values, scale = random_array(rng)
    bound = scale * 10 ** rng.uniform(-9, 0) * (rng.random() < 0.9)
    chunks = [rng.integers(max(1, points // 3), points + 3) for points in values.shape]
    field = itnt.compress(values, max_error=bound, chunks=chunks, fill="none", store="a.zarr")
    back = xr.open_zarr("a.zarr", chunks=None)["data"].values
    assert back.dtype == values.dtype.newbyteorder("=")
    np.testing.assert_array_equal(np.asarray(field), back)
    np.testing.assert_array_equal(np.isnan(back), np.isnan(values))
    gaps = np.nan_to_num(abs(back.astype("c16") - values.astype("c16")))
    assert gaps.max() <= field.max_error * (1 + 1e-15) and field.max_error <= bound


EXPRESSIONS = {
    "a": lambda a, b: a,
    "a slice": lambda a, b: a[1:, ::-2],
    "a product": lambda a, b: a * b - a,
    "a rate": lambda a, b: np.exp(-2 / (a + 3)),
    "a speed": lambda a, b: np.hypot(a, b),
    "a condition": lambda a, b: (a > 0.2) * 1.0,
    "a guard": lambda a, b: np.where(a > b, np.sin(5 * a), abs(b)),
    "a staircase": lambda a, b: np.floor(4 * a),
    "an anomaly": lambda a, b: a - np.nanmean(a, 0),
    "a deviation": lambda a, b: np.nanstd(a, 1, ddof=1),
    "a variance": lambda a, b: np.nanvar(a, 0),
    "a median": lambda a, b: np.nanquantile(a, 0.5, 0),
    "a maximum": lambda a, b: np.nanmax(a * a, 1),
    "a count": lambda a, b: np.nansum(b > 0, 0),
    "a running sum": lambda a, b: np.cumsum(b, 1),
    "a derivative": lambda a, b: (
        b.diff(1) if isinstance(b, itnt.Field) else np.gradient(b, axis=1, edge_order=2)
    ),
    "a spectrum": lambda a, b: abs(np.fft.fft(b, axis=0)),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:.*inputs' own errors")
@pytest.mark.parametrize("seed", range(CASES))
def test_no_interval_misses_the_original(seed):
    rng = np.random.default_rng(seed)
    name = list(EXPRESSIONS)[seed % len(EXPRESSIONS)]
    shape = tuple(rng.integers(4, 30, rng.integers(2, 4)))
    originals = [smooth(shape, rng).astype(rng.choice(["f4", "f8"])) for _ in range(2)]
    if name != "a condition" and name != "a guard":
        originals[0][rng.random(shape) < rng.choice([0, 0.1])] = np.nan

    def stored(values):
        chunks = [rng.integers(3, points + 1) for points in shape]
        return itnt.compress(values, max_error=10 ** rng.uniform(-4, -0.7), chunks=chunks)

    fields = list(map(stored, originals))
    field = EXPRESSIONS[name](*fields)
    want = EXPRESSIONS[name](*(own.astype(float) for own in originals))
    decoded = EXPRESSIONS[name](*map(np.asarray, fields))
    within(field, decoded, 1e-11)

    for level in (None, np.nanquantile(want, rng.choice([0.3, 0.999]))):
        found = field.stats(where=None if level is None else field >= level)
        values = want[want == want if level is None else want >= level]
        for figure, own in {
            "count": np.size,
            "sum": np.sum,
            "mean": np.mean,
            "min": np.min,
            "max": np.max,
        }.items():
            low, high = found.bounds[figure]
            assert low <= own(values) <= high, (name, figure)
    result = field.compute(max_error=1e-3)
    within(result, decoded, 1e-3 + 1e-11)
    within(result, want, result.max_error)


def test_bounds_are_as_narrow_as_the_error_allows(sea):
    field = itnt.compress(sea, max_error=0.01)
    for low, high in (field.stats().bounds[figure] for figure in ("mean", "min", "max")):
        assert high - low <= 0.0201
    assert (2 * field).compute(max_error=0.01).max_error <= 0.0301
    low, high = field.stats(where=field > 286).bounds["count"]
    assert (sea > 286.021).sum() <= low <= high <= (sea > 285.979).sum()


def test_a_function_with_no_bounds_gives_none_and_says_so(sea):
    field = itnt.compress(sea, max_error=0.1)
    wave = itnt.function(lambda x: np.sin(x), name="own_wave")(field)
    with pytest.warns(itnt.AccuracyWarning, match="no known finite bounds"):
        assert wave.stats().bounds is None
    with pytest.warns(itnt.AccuracyWarning, match="no known finite bounds"):
        result = wave.compute(max_error=1e-3)
    within(result, np.sin(np.asarray(field)), 1e-3)
    assert result.max_error is None and result.stats().bounds is None
    assert (field - itnt.compress(sea, 1e-4, layout="whole")).stats().bounds is None


def test_names_coordinates_attributes_and_the_type_reach_xarray(sea, command):
    other = (sea > 286).astype("i2").rename("warm")
    cells = (("lat", "lon"), np.random.default_rng(0).random((30, 40)))
    data = xr.Dataset(
        {"tos": sea, "warm": other}, {"area": cells, "depth": 2.5}, {"title": "run", "members": 3}
    )
    data.to_netcdf("run.nc")
    reply = command("compress", "run.nc", "--max-error", 0.1, "--chunks", "5,16,40", "-o", "run.zarr")
    assert [own["name"] for own in reply["variables"]] == ["tos", "warm"] and reply["max_error"] <= 0.1
    back, want = xr.open_zarr("run.zarr").load(), xr.open_dataset("run.nc")
    xr.testing.assert_allclose(back, want, rtol=0, atol=0.1)
    assert back.attrs == want.attrs and back.area.equals(want.area)
    for name in want.variables:
        assert back[name].dtype == want[name].dtype
        np.testing.assert_equal(back[name].attrs, want[name].attrs)
    assert re.search(r"several variables.*\(use FILE/NAME\)", command.fails("max", "run.zarr"))
    assert command("max", "run.zarr/tos")["value"] == back.tos.max()
    assert command("max", "run.nc/tos")["value"] == sea.max()
    assert itnt.load("run.zarr/tos").attrs["levels"] == [1, 2]


@pytest.mark.parametrize("store", ["T.zarr", "T.zarr.zip"])
def test_each_command_works_on_patches(sea, command, store):
    sea.to_netcdf("sea.nc")
    command("compress", "sea.nc", "--max-error", 0.05, "--chunks", "5,16,16", "-o", store)
    values = command.values(store)
    within(values, sea, 0.05)
    info = command("info", store)
    assert (
        info["max_error"] <= 0.05
        and info["missing"] == np.isnan(values).sum()
        and info["chunks"] == [5, 16, 16]
    )
    assert info["mean"] == pytest.approx(np.nanmean(values), rel=1e-13)
    top = command("min", store, "--top", 3)["candidates"]
    assert [point["value"] for point in top] == np.sort(values[values == values])[:3].tolist()
    assert command("max", store)["index"] == list(np.unravel_index(np.nanargmax(values), values.shape))
    stats = command("stats", "T", f"T={store}", "--where", "T > 286", "--quantiles", 0.5, "--bins", 7)
    hot = values[values > 286]
    assert stats["histogram"]["counts"] == np.histogram(hot, 7)[0].tolist() and stats["quantiles"] == [
        np.median(hot)
    ]
    assert stats["bounds"]["count"][0] <= (sea > 286).sum() <= stats["bounds"]["count"][1]
    reply = command("eval", "T - mean(T, time)", f"T={store}", "--max-error", 0.01, "-o", "anomaly.zarr")
    assert reply["added_max_error"] <= 0.01 and reply["max_error"] <= 0.1101
    within(
        command.values("anomaly.zarr"), sea.astype(float) - sea.astype(float).mean("time"), reply["max_error"]
    )
    command("export", store, "--slice", "time=3", "--slice", "lon=2:30:4", "-o", "part.npy")
    np.testing.assert_array_equal(np.load("part.npy"), values[3, :, 2:30:4])
    command("plot", store, "-o", "map.png")
    assert Path("map.png").stat().st_size > 5000


def test_patches_and_a_train_convert_to_each_other(sea, command):
    itnt.compress(sea, max_error=0.05, store="T.zarr")
    patches = itnt.load("T.zarr")
    reply = command("compress", "T.zarr", "--tol", 1e-4, "--layout", "whole", "-o", "T.tt")
    train = itnt.load("T.tt")
    assert train.dims == sea.dims and reply["total_error"] == pytest.approx(reply["error"] + patches.error)
    within(train, np.asarray(patches), reply["max_error"] * (1 + 1e-9))
    reply = command("compress", "T.tt", "--max-error", 0.02, "-o", "again.zarr")
    within(itnt.load("again.zarr"), np.asarray(train), 0.02)
    assert reply["total_max_error"] is None and "bounds" not in command("stats", "T", "T=again.zarr")
    reply = command("compress", "T.zarr", "--max-error", 0.2, "-o", "T.zarr")
    within(itnt.load("T.zarr"), sea, reply["total_max_error"])
    assert reply["max_error"] < command("info", "T.zarr")["max_error"] <= 0.25
    with pytest.raises(itnt.FileError, match="has changed"):
        np.asarray(patches)


def test_the_papers_route_runs_on_patches(command):
    values = 2 + smooth((30, 50), np.random.default_rng(0))
    values[3] = np.nan
    field = itnt.compress(values, max_error=1e-3, chunks=(16, 32), store="f.zarr")
    reply = command("eval", "1/f", "f=f.zarr", "--method", "iterative", "--tol", 1e-6, "-o", "r.zarr")
    assert reply["route"] == "iteration" and reply["iterations"] > 1
    within(itnt.load("r.zarr"), 1 / np.asarray(field), 1e-5)
    within(itnt.load("r.zarr"), 1 / values, reply["max_error"])


def test_a_question_reads_only_the_patches_that_it_needs(sea, command):
    field = itnt.compress(sea, max_error=0.05, chunks=(4, 30, 40), store="T.zarr")
    want = np.asarray(field)
    chunk = Path("T.zarr/tos/c/2/0/0")
    chunk.write_bytes(chunk.read_bytes()[:-20] + bytes(20))
    np.testing.assert_array_equal(np.asarray(itnt.load("T.zarr")[:8].max("time")), want[:8].max(0))
    for question in (["max", "T.zarr"], ["info", "T.zarr"], ["compress", "T.zarr", "-o", "T.tt"]):
        assert "chunk tos/c/2/0/0: it is damaged" in command.fails(*question)
    chunk.unlink()
    assert "chunk tos/c/2/0/0: it is absent" in command.fails("stats", "T", "T=T.zarr")


def test_a_tolerance_is_met_closely_and_an_offset_is_named(sea, command):
    for tol in (1e-4, 1e-6):
        field = itnt.compress(sea, tol, chunks=(5, 16, 40))
        error = np.sqrt(np.nansum((np.asarray(field) - sea) ** 2) / np.nansum(sea.astype(float) ** 2))
        assert 0.95 * tol < error <= tol and field.error == pytest.approx(error)
    for chunks in ("auto", None):
        with pytest.warns(itnt.AccuracyWarning, match="max_error"):
            itnt.compress(sea, 1e-2, chunks=chunks)
    with pytest.warns(itnt.AccuracyWarning, match="max_error"):
        itnt.compress(sea.chunk(time=6), 1e-2)
    np.save("sea.npy", sea)
    assert "--max-error" in command("compress", "sea.npy", "--tol", 1e-2, "-o", "sea.tt")["warnings"][0]
    assert ".zarr" in command.fails("compress", "sea.npy", "--max-error", 1, "-o", "sea.tt")


def test_a_slow_train_is_announced_at_once():
    np.save("rough.npy", np.random.default_rng(0).random((3000, 3000), "f4"))
    command = ["itnt", "compress", "rough.npy", "--tol", "1e-2", "-o", "rough.tt"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        line = process.stderr.readline()
        is_running = process.poll() is None
        process.kill()
    assert ".zarr" in line and is_running
    with pytest.raises(itnt.ItntWarning, match=".zarr"):
        itnt.compress("rough.npy", 1e-2)


def test_a_killed_write_leaves_the_old_store_whole(command):
    itnt.compress(np.arange(6.0), max_error=0, store="a.zarr")
    words = "itnt eval sin(x*y) --axis x=0:999:16 --axis y=0:1:16 --max-error 1e-3 -o a.zarr".split()
    with subprocess.Popen(words) as process:
        while process.poll() is None and not list(Path().glob(".itnt-*/data/c/*/*")):
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert np.asarray(itnt.load("a.zarr")).tolist() == list(range(6))
    itnt.compress(np.arange(3.0), max_error=0, store="a.zarr")
    assert os.listdir() == ["a.zarr"]


def test_bad_requests_are_refused_and_leave_nothing(command):
    os.makedirs("notes.zarr/mine")
    cases = {
        "no Zarr store": ([1.0, 2.0], {"store": "notes.zarr"}),
        "ends in .zarr": ([1.0, 2.0], {"store": "a.tt"}),
        r"index \(1\) is inf": ([1.0, np.inf], {"store": "a.zarr"}),
        "looks like a marker": ([1.0, 2.0, 1e20], {"store": "a.zarr"}),
        r"2\^53": ([2**60 + 1, 5], {"store": "a.zarr"}),
        "one positive length": ([1.0, 2.0], {"chunks": (2, 2)}),
        "finite number": ([1.0, 2.0], {"max_error": np.nan}),
        "no rank": ([1.0, 2.0], {"max_error": 1, "max_rank": 3}),
    }
    for message, (values, arguments) in cases.items():
        with pytest.raises(itnt.InvalidError, match=message):
            itnt.compress(np.array(values), **arguments)
    assert os.listdir() == ["notes.zarr"] and os.listdir("notes.zarr") == ["mine"]


def test_fields_of_patches_are_saved_pickled_and_keep_their_kind(sea):
    field = itnt.compress(sea.fillna(280), max_error=0.05, chunks=(5, 30, 16))
    values = np.asarray(field)
    field.save("T.zarr")
    field.save("T.zarr.zip")
    for own in (field, itnt.load("T.zarr"), itnt.load("T.zarr.zip")):
        own = pickle.loads(pickle.dumps(own))
        assert (own.nbytes, own.chunks, own.max_error) == (field.nbytes, (5, 30, 16), field.max_error)
        xr.testing.assert_identical(own.to_xarray(chunks=7).load(), field.to_xarray())
    field[2:4].save("part.zarr")
    assert xr.open_zarr("part.zarr").tos.dtype == "f4"
    np.testing.assert_array_equal(np.asarray(itnt.load("part.zarr")), values[2:4])
    (field > 286).save("mask.zarr", max_error=5)
    np.testing.assert_array_equal(np.asarray(itnt.load("mask.zarr")), values > 286, strict=True)
    (itnt.compress(sea, max_error=0.05) > 286).save("holed.zarr", tol=0.5)
    assert itnt.load("holed.zarr").kind == "truth" and "patches" in repr(field)
    shutil.make_archive("packed.zarr", "zip", base_dir="T.zarr")
    np.testing.assert_array_equal(np.asarray(itnt.load("packed.zarr.zip")), values)


@pytest.mark.parametrize("limits", [{"max_error": 0.05}, {"tol": 1e-4}])
def test_the_workers_of_a_cluster_write_what_one_machine_does(sea, limits):
    want = itnt.compress(sea, **limits, chunks=(4, 16, 40))
    uneven = sea.chunk(time=(5, 7), lat=16)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        field = itnt.compress(uneven, **limits, chunks=(4, 16, 40), store="T.zarr", client=client)
    assert field.nbytes == pytest.approx(want.nbytes, rel=0.01) and field.error == pytest.approx(
        want.error, rel=0.01
    )
    within(xr.open_zarr("T.zarr", decode_times=False).tos, sea, field.max_error)
    within(itnt.compress(dask.array.from_array(sea.values, 9), **limits, chunks="auto"), sea, 0.2)


def test_real_fields_come_back_within_the_bound(data, command):
    reply = command("compress", data / "fields/eraint_uvz.nc", "--max-error", 0.25, "-o", "era.zarr")
    assert sorted(own["name"] for own in reply["variables"]) == ["u", "v", "z"]
    reply = command(
        "eval", "hypot(u, v)", "u=era.zarr/u", "v=era.zarr/v", "--max-error", 0.1, "-o", "speed.zarr"
    )
    assert reply["max_error"] <= 0.1 + 0.25 * 2**0.5
    low, high = command("stats", "s", "s=speed.zarr")["bounds"]["max"]
    assert low <= 78.719528 <= high
    command("compress", data / "fields/tos_O1_2001-2002.nc", "--max-error", 0.1, "-o", "tos.zarr")
    found = command("stats", "T", "T=tos.zarr")
    assert found["count"] == 506160 and found["bounds"]["mean"][0] <= 286.697354 <= found["bounds"]["mean"][1]
