"""The codec against its specification, and in Zarr, numcodecs and xarray."""

import json
import pickle
import subprocess
import sys
import zlib
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from patch_decoder import BASES, BODIES, Decoder

import itnt

FROZEN = Path(__file__).parents[1] / "fixtures" / "frozen"


def codec(**limits):
    return numcodecs.get_codec({"id": "itnt", **limits})


def weather(shape, seed=0):
    rng = np.random.default_rng(seed)
    waves = sum(np.sin(own / (3 + k)) for k, own in enumerate(np.ogrid[tuple(map(slice, shape))]))
    return (280 + 5 * waves + rng.normal(0, 0.2, shape)).astype("f4")


def test_a_decoder_from_the_specification_gives_the_frozen_values_of_every_basis_and_body():
    features = set()
    for name, want in json.loads((FROZEN / "patches" / "checksums.json").read_text()).items():
        chunk = (FROZEN / "patches" / name).read_bytes()
        decoder = Decoder(chunk)
        assert zlib.crc32(decoder.decode().tobytes()) == want, name
        assert zlib.crc32(codec().decode(chunk).tobytes()) == want, name
        features |= decoder.features
    assert features == {*BASES, *BODIES, "corrections", "marks", "halved", "padded", "layers"}


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "c8", "i2", "u1", "i8"])
def test_both_decoders_agree_on_new_patches(dtype):
    values = (weather((7, 9, 20), 1) - 240).astype(dtype)
    for limits in ({"max_error": 1}, {"tol": 1e-3}, {}):
        chunk = codec(**limits).encode(values)
        np.testing.assert_array_equal(Decoder(chunk).decode(), codec().decode(chunk))


def test_a_frozen_store_opens():
    field = itnt.load(FROZEN / "patches" / "sea.zarr.zip")
    assert field.dims == ("time", "lat", "lon") and field.attrs["units"] == "K"
    want = np.load(FROZEN / "patches" / "sea.npy")
    np.testing.assert_allclose(np.asarray(field), want, rtol=0, atol=0.1)


def test_xarray_opens_a_store_with_no_import_of_itnt():
    itnt.compress(xr.DataArray(weather((4, 30)), dims=("t", "x"), name="T"), max_error=0.1, store="T.zarr")
    script = "import xarray; print(float(xarray.open_zarr('T.zarr')['T'][1, 2]))"
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], capture_output=True, text=True)
    assert abs(float(done.stdout or "nan") - weather((4, 30))[1, 2]) <= 0.1, done.stderr


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("writer", ["itnt", "codec", "codec and zstd", "shards", "version 2"])
def test_appended_steps_leave_every_point_within_the_bound(writer):
    values = weather((20, 30, 40))
    values[:, :5, :7] = np.nan
    data = xr.DataArray(values, {"time": np.arange(20.0)}, ("time", "y", "x"), "T").to_dataset()
    first = data.isel(time=slice(3))
    if writer == "itnt":
        itnt.compress(first, max_error=0.25, chunks=(16, 30, 25), store="run.zarr")
    else:
        encoding = {
            "codec": {"serializer": itnt.ZarrCodec(max_error=0.25), "compressors": None},
            "codec and zstd": {"serializer": itnt.ZarrCodec(max_error=0.25)},
            "shards": {"serializer": itnt.ZarrCodec(max_error=0.25), "shards": (16, 30, 50)},
            "version 2": {"compressors": codec(max_error=0.25)},
        }[writer]
        version = 2 if writer == "version 2" else 3
        first.to_zarr("run.zarr", encoding={"T": {"chunks": (16, 30, 25), **encoding}}, zarr_format=version)
    for step in range(3, 20):
        data.isel(time=[step]).to_zarr("run.zarr", append_dim="time")
    back = xr.open_zarr("run.zarr")["T"]
    assert back.dtype == "f4"
    np.testing.assert_allclose(back, values, rtol=0, atol=0.25)
    field = itnt.load("run.zarr")
    np.testing.assert_array_equal(np.asarray(field), back)
    if writer in ("shards", "version 2"):
        assert field.stats().bounds is None
    else:
        low, high = field.stats().bounds["mean"]
        assert low <= np.nanmean(values, dtype=float) <= high <= low + 0.51


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    "packing",
    [{"_FillValue": -9999.0}, {"dtype": "i2", "scale_factor": 0.01, "add_offset": 280, "_FillValue": -32767}],
)
def test_the_markers_and_the_packing_of_xarray_survive(packing):
    values = weather((30, 40)).astype(float)
    values[::7, 3:20] = np.nan
    bound = 10 if "scale_factor" in packing else 0.1
    encoding = {"serializer": itnt.ZarrCodec(max_error=bound), "compressors": None, **packing}
    xr.Dataset({"T": (("y", "x"), values)}).to_zarr("T.zarr", encoding={"T": encoding})
    back = xr.open_zarr("T.zarr")["T"]
    np.testing.assert_allclose(back, values, rtol=0, atol=0.106)
    field = itnt.load("T.zarr")
    np.testing.assert_allclose(np.asarray(field), back, rtol=1e-7)
    assert field.count() == back.count() and field.max_error <= 0.1 + 1e-15
    field.save("copy.zarr")
    xr.testing.assert_equal(xr.open_zarr("copy.zarr")["T"], back)


def test_any_write_to_a_zarr_array_keeps_the_bound():
    array = zarr.create_array(
        "a.zarr",
        shape=(25, 31),
        chunks=(10, 16),
        dtype="f8",
        serializer=itnt.ZarrCodec(max_error=0.3),
        compressors=None,
    )
    want = np.zeros((25, 31))
    rng = np.random.default_rng(0)
    for turn in range(60):
        key = [np.s_[turn % 25], np.s_[:, turn % 31], np.s_[2:22:3, 5:], np.s_[3, 4], np.s_[:]][
            turn % 5 * (turn < 30) or 2
        ]
        want[key] = array[key] = rng.normal(size=want[key].shape)
        np.testing.assert_allclose(array[:], want, rtol=0, atol=0.3)
    want[[1, 12], 3] = 7
    array.oindex[[1, 12], 3] = np.array([7.0, 7.0])
    np.testing.assert_allclose(array.oindex[[1, 12], 3], 7, rtol=0, atol=0.3)
    np.testing.assert_allclose(np.asarray(itnt.load("a.zarr")), want, rtol=0, atol=0.3)


def test_chunks_that_another_writer_left_out_hold_the_fill_value():
    serializer = itnt.ZarrCodec(max_error=0.1)
    array = zarr.create_array(
        "a.zarr", shape=(4, 6), chunks=(2, 6), dtype="f4", serializer=serializer, fill_value=3
    )
    array[:2] = 5
    assert np.asarray(itnt.load("a.zarr")).tolist() == array[:].tolist() == [[5] * 6] * 2 + [[3] * 6] * 2


def test_zarr_names_a_damaged_or_absent_chunk():
    itnt.compress(weather((20, 30)), max_error=0.1, chunks=(10, 30), store="T.zarr")
    chunk = Path("T.zarr/data/c/1/0")
    chunk.write_bytes(chunk.read_bytes()[:-9])
    with pytest.raises(itnt.InvalidError, match="c/1/0.*checksum"):
        zarr.open("T.zarr")["data"][:]
    chunk.unlink()
    with pytest.raises(itnt.InvalidError, match="c/1/0.*absent"):
        zarr.open("T.zarr")["data"][:]


def test_codecs_pickle_compare_and_refuse_what_they_cannot_take():
    for own in (itnt.ZarrCodec(max_error=0.5), codec(max_error=0.5)):
        assert pickle.loads(pickle.dumps(own)) == own
    assert codec(max_error=0.5).get_config() == {"id": "itnt", "max_error": 0.5, "tol": None, "fill": None}
    for bad in (lambda: itnt.ZarrCodec(max_error=-1), lambda: codec(tol=2), lambda: codec().encode(b"bytes")):
        with pytest.raises(itnt.InvalidError):
            bad()
    large = np.arange(50) * 7 + 2**62
    assert abs(codec().decode(codec(max_error=3).encode(large)) - large).max() <= 3
