import contextlib
import json
import shutil
from pathlib import Path

import numcodecs
import numpy as np
import xarray as xr
import zarr
import zarr.codecs.numcodecs as wrapped

from .trial import Case, Unsound

TYPES = [
    "f2",
    "f4",
    ">f4",
    "f8",
    ">f8",
    "i1",
    "u1",
    "i2",
    ">i2",
    "u2",
    "i4",
    ">u4",
    "i8",
    "u8",
    "?",
    "c8",
    "c16",
]
COMPRESSORS = [
    None,
    {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1},
    {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 2},
    {"id": "blosc", "cname": "blosclz", "clevel": 9, "shuffle": -1},
    {"id": "zlib", "level": 1},
    {"id": "gzip", "level": 5},
    {"id": "zstd", "level": 3, "checksum": True},
    {"id": "lz4"},
    {"id": "bz2", "level": 2},
    {"id": "lzma", "preset": 0},
    {"id": "lzma", "format": 2, "preset": 0},
]
CHECKSUMS = [{"id": name} for name in ("crc32", "adler32", "fletcher32", "crc32c")]


def filters(draws, dtype):
    own = {"dtype": dtype.str}
    choices = {
        "b": [{"id": "packbits"}],
        "c": [],
        "f": [
            {"id": "delta", **own},
            {"id": "quantize", "digits": 2, **own},
            {"id": "quantize", "digits": 1, "astype": "<f2", **own},
            {"id": "fixedscaleoffset", "offset": -30, "scale": 10, "astype": "<i2", **own},
            {"id": "astype", "encode_dtype": "<f4", "decode_dtype": dtype.str},
            *[{"id": "bitround", "keepbits": 6}] * dtype.isnative,
        ],
    }.get(dtype.kind, [{"id": "delta", **own}])
    return [own for own in [draws.pick("filter", None, None, None, *choices)] if own]


def third(config):
    """A codec of numcodecs for version 3."""
    name = type(numcodecs.get_codec(config)).__name__
    return getattr(wrapped, name)(**{key: value for key, value in config.items() if key != "id"})


def coding(draws, version, shape, dtype):
    chunks = draws.chunks(shape)
    compressor = draws.pick("compressor", *COMPRESSORS)
    keywords = {"chunks": chunks}
    if version == 2:
        last = draws.pick(
            "last filter", *[None] * 8, {"id": "shuffle", "elementsize": 1 + (dtype.itemsize > 1)}, *CHECKSUMS
        )
        return keywords | {
            "order": draws.pick("order", "C", "F"),
            "compressors": compressor,
            "filters": [numcodecs.get_codec(own) for own in [*filters(draws, dtype), last] if own] or None,
            "chunk_key_encoding": {"name": "v2", "separator": draws.pick("separator", ".", "/")},
        }
    native = [
        zarr.codecs.BloscCodec(),
        zarr.codecs.GzipCodec(),
        zarr.codecs.ZstdCodec(),
        zarr.codecs.Crc32cCodec(),
    ]
    keywords["compressors"] = (
        third(compressor)
        if compressor and draws.chance("numcodecs", 0.4)
        else draws.pick("native", None, *native)
    )
    keywords["chunk_key_encoding"] = {
        "name": draws.pick("keys", "default", "v2"),
        "separator": draws.pick("separator", ".", "/"),
    }
    keywords["filters"] = [third(own) for own in filters(draws, dtype) if own["id"] != "packbits"]
    if not keywords["filters"]:
        keywords["serializer"] = zarr.codecs.BytesCodec(endian=draws.pick("endian", "little", "big"))
        if draws.chance("transposed", 0.3):
            keywords["filters"] = [
                zarr.codecs.TransposeCodec(order=draws.rng.permutation(len(shape)).tolist())
            ]
    if draws.chance("sharded", 0.3):
        shards = tuple(side * draws.number(1, 3) for side in chunks)
        keywords["shards"] = {"shape": shards, "index_location": draws.pick("index", "start", "end")}
    return keywords


def by_zarr(draws, version, shape, store):
    dtype = np.dtype(draws.pick("dtype", *TYPES))
    dtype = dtype.newbyteorder("=") if version == 3 else dtype
    keywords = coding(draws, version, shape, dtype)
    fills = [0, 1, *[np.nan] * (dtype.kind == "f" and not draws.options["filter"]), *[None] * (version == 2)]
    group = zarr.create_group(store, zarr_format=version)
    array = group.create_array(
        "T", shape=shape, dtype=dtype, fill_value=draws.pick("fill", *fills), **keywords
    )
    if draws.chance("attributes", 0.5):
        array.attrs.update(
            {"range": [np.nan, 1], "note": "land: NaN", "limit": -np.inf, "nested": {"a": [1, None]}}
        )
    box = tuple(
        slice(draws.number(0, points - 1) * draws.chance("partly written", 0.2), None) for points in shape
    )
    array[box] = draws.values(shape, dtype)[box]
    if not isinstance(store, zarr.storage.ZipStore) and draws.chance("resized", 0.2):
        array.resize([draws.number(1, points + 4) for points in shape])


def by_xarray(draws, version, shape, store):
    dims = ("time", "level", "y", "x")[: len(shape)]
    values = draws.values(shape, "f8")
    values.flat[:: draws.number(2, 9)] = np.nan
    coordinates = {dim: draws.coordinates(points) for dim, points in zip(dims, shape, strict=True)}
    encoding = draws.pick(
        "encoding",
        {},
        {"dtype": "f4", "_FillValue": 1e20},
        {"dtype": "f4", "missing_value": -999.0, "_FillValue": None},
        {"dtype": "i2", "scale_factor": 0.01, "add_offset": 20.0, "_FillValue": -32767},
        {"dtype": "u1", "scale_factor": 0.5, "add_offset": -30.0, "_FillValue": 255},
    )
    dataset = xr.Dataset({"T": (dims, values, {"units": "K"})}, coordinates)
    dataset.to_zarr(
        store,
        zarr_format=version,
        encoding={"T": encoding | {"chunks": draws.chunks(shape)}},
        consolidated=draws.chance("consolidated", 0.5),
    )
    return dims


def write(draws):
    version = draws.pick("version", 2, 3)
    shape = draws.shape()
    shelf = draws.pick("shelf", *["folder"] * 6, "zip", "packed later")
    store = zarr.storage.ZipStore("a.zip", mode="w") if shelf == "zip" else zarr.storage.LocalStore("a.zarr")
    try:
        dims = (by_xarray if draws.chance("xarray", 0.25) else by_zarr)(draws, version, shape, store)
        values = zarr.open_array(store, path="T", mode="a")[...]
    except (ValueError, TypeError) as error:
        raise Unsound from error
    store.close()
    if shelf == "packed later":
        shutil.make_archive("a", "zip", "a.zarr")
    path = "a.zarr" if shelf == "folder" else "a.zip"

    def reopened():
        return zarr.storage.LocalStore(path) if shelf == "folder" else zarr.storage.ZipStore(path, mode="r")

    coordinates = {}
    if dims:
        array = xr.open_zarr(reopened(), chunks=None, consolidated=False)["T"]
        values = array.values
        coordinates = {axis: array[dim].values for axis, dim in enumerate(dims)}

    def opened():
        return contextlib.nullcontext(zarr.open_array(reopened(), path="T", mode="r"))

    is_silent = (
        shelf == "folder"
        and version == 2
        and draws.options.get("separator") == "/"
        and draws.chance("silent", 0.3)
    )
    if is_silent:
        description = json.loads(Path("a.zarr/T/.zarray").read_text())
        del description["dimension_separator"]
        Path("a.zarr/T/.zarray").write_text(json.dumps(description))
    return Case(f"{path}/T", values, draws.options, coordinates, dims, opened=None if is_silent else opened)
