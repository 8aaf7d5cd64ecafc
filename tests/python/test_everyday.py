"""Everyday questions on real data. The right answer is xarray's on the decompressed field."""

import os
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import itnt

FROZEN = Path(__file__).resolve().parents[1] / "fixtures" / "frozen"

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture
def sea(data):
    field = itnt.compress(data / "fields" / "tos_O1_2001-2002.nc", 1e-4, variable="tos", layout="auto")
    field.save("T.tt")
    return field


@pytest.fixture
def wind(data):
    with warnings.catch_warnings(action="ignore"):
        return xr.open_dataset(data / "fields" / "eraint_uvz.nc").u.isel(month=0, level=0, drop=True).load()


@pytest.mark.filterwarnings("ignore:the inputs' own error")
def test_a_stored_mask_selects_its_own_points(sea, command):
    want = int((sea.to_xarray() > 300).sum())
    mask = (sea > 300).compute()
    mask.save("m.tt")
    command("eval", "T > 300", "T=T.tt", "--tol", "1e-3", "-o", "n.tt")
    assert sea.stats(where=mask).count == want
    for path in ("m.tt", "n.tt"):
        assert command("info", path)["kind"] == itnt.load(path).kind == "truth"
        assert command("stats", "T", "T=T.tt", f"m={path}", "--where", "m")["count"] == want
        assert sea.stats(where=itnt.load(path)).count == want


def test_counts_compare_exactly(sea, command):
    values = sea.to_xarray()
    full = int((values.count("time") == 24).sum())
    assert (sea.count("time") == 24).sum() == full == 21090
    assert (sea.count("time").compute(tol=1e-2) == 24).sum() == full
    assert command("stats", "count(T, time) == 24", "T=T.tt")["sum"] == full
    ever = int(((values > 300).sum("time") > 0).sum())
    assert ((sea > 300).sum("time") > 0).sum() == ever
    assert command("stats", "sum(T > 300, time) > 0", "T=T.tt")["sum"] == ever


def test_a_guard_on_a_deviation_keeps_every_point_that_passes(sea):
    def standardised(a, where):
        spread = a.std("time")
        return where(spread > 1e-3, (a - a.mean("time")) / spread, np.nan)

    assert standardised(sea, np.where).count() == standardised(sea.to_xarray(), xr.where).count()


def test_a_floor_guards_a_logarithm(data, command):
    path = data / "flame" / "YOH_id000.dat"
    radical = itnt.compress(np.fromfile(path, "<f4").reshape(1000, 335), 1e-3, layout="whole")
    radical.save("Y.tt")
    want = np.log10(np.maximum(np.asarray(radical), 1e-10))
    assert want.min() == -10
    with warnings.catch_warnings(action="ignore", category=itnt.AccuracyWarning):
        np.testing.assert_allclose(np.asarray(np.log10(np.maximum(radical, 1e-10))), want, atol=1e-12)
    assert command("stats", "log10(max(Y, 1e-10))", "Y=Y.tt")["mean"] == pytest.approx(want.mean(), rel=1e-12)


def test_max_with_an_axis_names_amax(sea, command):
    reply = command("stats", "max(T, time)", "T=T.tt")
    assert [doubt["kind"] for doubt in reply["doubts"]] == ["PointwiseExtremum"]
    assert "amax" in reply["warnings"][0]
    want = float(sea.to_xarray().max("time").mean())
    assert command("stats", "amax(T, time)", "T=T.tt")["mean"] == pytest.approx(want, rel=1e-13)


def test_other_coordinates_get_a_warning(wind):
    field = itnt.compress(wind, 1e-3, layout="whole")
    with pytest.warns(itnt.AccuracyWarning, match="latitude") as caught:
        field - itnt.compress(wind.sortby("latitude"), 1e-3, layout="whole")
    assert caught[0].message.doubt.kind == "CoordinatesDiffer"
    assert caught[0].message.doubt.details == {"axis": "latitude"}
    with warnings.catch_warnings(action="error"):
        field[1:] - field[:-1]


def test_a_data_array_pairs_with_a_field_by_name():
    square = xr.DataArray(np.random.default_rng(0).random((9, 9)), {"y": np.arange(9.0)}, ("y", "x"))
    turned = itnt.compress(square.T, layout="whole")
    for gap in (square - turned, np.subtract(square, turned)):
        assert gap.dims == ("y", "x") and abs(gap).max() < 1e-12


def test_a_spectrum_has_frequencies(wind, command):
    field = itnt.compress(wind, 1e-3, layout="whole")
    field.save("u.tt")
    command("eval", "fft(u, longitude)", "u=u.tt", "-o", "s.tt")
    got = field.fft("longitude").to_xarray().longitude
    np.testing.assert_allclose(got, np.arange(480) / 360, atol=1e-12)
    np.testing.assert_array_equal(got, itnt.load("s.tt").to_xarray().longitude)


def test_a_small_difference_from_a_smoothed_field_is_exact(command):
    axes = ["--axis", "x=0:3:8", "--axis", "y=0:3:8"]
    command("eval", "300+sin(x)*cos(y)+0.01*sin(40*x*y)", *axes, "-o", "f.tt")
    values = command.values("f.tt")
    want = abs(values - ndimage.gaussian_filter1d(values, 2, 0, mode="nearest")).mean()
    reply = command("stats", "abs(f-smooth(f,2,x))", "f=f.tt", "--tol", "1e-3")
    assert reply["mean"] == pytest.approx(want, rel=1e-9) and reply["route"] == "visit"


def test_a_rough_field_has_one_maximum(command):
    axes = [word for name in "xyz" for word in ("--axis", f"{name}=0:1:14")]
    command("eval", "sin(900*x)*cos(700*y)*sin(500*z)+0.01*(x+y+z)", *axes, "-o", "e.tt")
    peak = command("max", "e.tt")
    stats = command("stats", "f", "f=e.tt")
    with warnings.catch_warnings(action="ignore"):
        answer = itnt.load("e.tt").answer("max")
    assert answer.value == pytest.approx(peak["value"], rel=1e-13) == stats["max"]
    assert peak["value"] > 1.0292 and list(answer.index) == peak["index"]
    is_doubted = "ExtremumUnproven" in [doubt.kind for doubt in answer.report.doubts]
    assert is_doubted != peak["certified"] and stats["certified"] <= peak["certified"]


def test_half_a_field_takes_about_half_its_file(sea, command):
    sea[:12].save("half.tt")
    command("export", "T.tt", "--slice", "time=0:12", "-o", "cut.tt")
    want = np.asarray(sea)[:12]
    for path in ("half.tt", "cut.tt"):
        assert os.path.getsize(path) < 0.75 * os.path.getsize("T.tt")
        gap = np.sqrt(np.nanmean((np.asarray(itnt.load(path)) - want) ** 2) / np.nanmean(want**2))
        assert gap + sea.total_error == pytest.approx(itnt.load(path).total_error, rel=0.03)
        assert gap < 0.6 * sea.total_error
    sea[:12].save("exact.tt", full_precision=True)
    np.testing.assert_allclose(np.asarray(itnt.load("exact.tt")), want, rtol=1e-13)


def test_several_quantiles_along_an_axis_make_a_new_one(sea):
    got = sea.quantile([0.1, 0.9], dim="time").to_xarray()
    xr.testing.assert_allclose(got, sea.to_xarray().quantile([0.1, 0.9], dim="time"), rtol=1e-13)


def test_a_count_that_is_the_same_everywhere_is_saved():
    itnt.compress(np.random.default_rng(0).random((120, 3)), 0.01).count(0).save("count.tt", tol=1e-2)
    assert np.asarray(itnt.load("count.tt")).tolist() == [120] * 3


def test_a_condition_under_a_rank_cap_warns_and_reads_alike_everywhere():
    field = itnt.compress(np.random.default_rng(0).random((40, 50)), 0.01, layout="whole")
    with pytest.warns(itnt.AccuracyWarning):
        mask = (field > 0.5).compute(max_rank=12)
    count = np.asarray(mask).sum()
    assert mask.sum() == field.stats(where=mask).count == (mask & mask).sum() == 2000 - (~mask).sum() == count


def test_pickles_of_the_first_edition_still_open():
    """Each comes with the values that the release which wrote it gave."""
    for name, (field, want) in pickle.loads((FROZEN / "fields1.pickle").read_bytes()).items():
        for own in (field, pickle.loads(pickle.dumps(field))):
            assert own.dtype == want.dtype, name
            np.testing.assert_allclose(np.asarray(own), want, atol=1e-9, err_msg=name)
        assert field.report is None or field.report.doubts == ()


@pytest.mark.filterwarnings("ignore:the result has a relative error")
@pytest.mark.parametrize("bits", [17, 18, 20, 21, 25, 26, 27, 28, 33])
def test_python_and_the_command_agree_on_both_sides_of_each_threshold(bits, command):
    """`tests/suite/thresholds.rs` holds the library and the command to the same sums."""
    x = np.arange(2 ** (bits // 2)) * 3 / 2 ** (bits // 2)
    y = np.arange(2 ** (bits - bits // 2)) / 2 ** (bits - bits // 2)
    axes = ["--axis", f"x=0:3:{bits // 2}", "--axis", f"y=0:1:{bits - bits // 2}"]
    command("eval", "sin(x) + y", *axes, "-o", "f.tt")
    field = itnt.load("f.tt")
    wave = np.sin(x)
    want = {"mean": wave.mean() + y.mean(), "std": np.hypot(wave.std(), y.std()), "max": wave.max() + y[-1]}
    reply = command("stats", "f", "f=f.tt")
    for name, value in want.items():
        assert getattr(field, name)() == pytest.approx(value, rel=1e-10) == reply[name], name
    assert command("max", "f.tt")["value"] == pytest.approx(want["max"], rel=1e-10)
    command("eval", "mean(exp(f), y)", "f=f.tt", "-o", "g.tt")
    for got in (np.asarray(np.exp(field).mean("y")), command.values("g.tt")):
        np.testing.assert_allclose(got, np.exp(wave) * np.exp(y).mean(), rtol=1e-9)
    share = np.searchsorted(y, 1.2345 - wave).mean() / y.size
    answer = (field < 1.2345).answer("mean")
    reply = command("stats", "f < 1.2345", "f=f.tt")
    assert answer.report.route == reply["route"] == ("visit" if bits < 32 else "sample")
    assert answer.value == reply["mean"] == pytest.approx(share, rel=max(1e-13, reply["error"]))
