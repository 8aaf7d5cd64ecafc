import contextlib

import h5py
import hdf5plugin
import numpy as np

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
    ">u2",
    "i4",
    "u4",
    ">i8",
    "u8",
    "?",
    "c8",
    ">c16",
]
FILTERS = {
    "none": {},
    "gzip": {"compression": "gzip"},
    "gzip and shuffle": {"compression": "gzip", "shuffle": True, "fletcher32": True},
    "shuffle": {"shuffle": True},
    "checksum": {"fletcher32": True},
    "lzf": {"compression": "lzf", "shuffle": True, "fletcher32": True},
    "szip": {"compression": "szip", "compression_opts": ("nn", 4)},
    "szip ec": {"compression": "szip", "compression_opts": ("ec", 8)},
    "scaleoffset": {"scaleoffset": 0},
    "blosc": hdf5plugin.Blosc(),
    "blosc zstd": hdf5plugin.Blosc("zstd", shuffle=2),
    "blosc zlib": hdf5plugin.Blosc("zlib", shuffle=0),
    "blosclz": hdf5plugin.Blosc("blosclz"),
    "zstd": {**hdf5plugin.Zstd(), "shuffle": True},
    "lz4": hdf5plugin.LZ4(),
    "lz4 blocks": hdf5plugin.LZ4(64),
    "bzip2": hdf5plugin.BZip2(),
    "bitshuffle": hdf5plugin.Bitshuffle(cname="none"),
    "bitshuffle lz4": hdf5plugin.Bitshuffle(),
    "bitshuffle zstd": hdf5plugin.Bitshuffle(16, cname="zstd"),
}


def unusual_type(draws):
    """A type that NumPy has not, and the NumPy type of values to write to it."""
    match draws.pick("unusual type", "bits", "bfloat16", "float24", "long double", "enum"):
        case "bits":
            own = draws.pick("base", h5py.h5t.STD_I16LE, h5py.h5t.STD_U16BE, h5py.h5t.STD_I32BE).copy()
            own.set_precision(draws.number(9, 12))
            own.set_offset(draws.number(0, 4))
            return own, "i1" if own.get_sign() else "u1"
        case "bfloat16" | "float24" as kind:
            own = draws.pick("base", h5py.h5t.IEEE_F32LE, h5py.h5t.IEEE_F32BE).copy()
            mantissa = 7 if kind == "bfloat16" else 15
            own.set_fields(mantissa + 8, mantissa, 8, 0, mantissa)
            own.set_precision(mantissa + 9)
            own.set_size((mantissa + 9) // 8)
            return own, "f4"
        case "long double":
            return h5py.h5t.NATIVE_LDOUBLE.copy(), "f8"
    return h5py.h5t.py_create(h5py.enum_dtype({"a": 0, "b": 1, "c": 7}, "i2"), logical=True), "?"


def storage(draws, shape, dtype, is_usual):
    """The keywords of `create_dataset` for one layout."""
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout = draws.pick("layout", "contiguous", "compact", "external", *["chunked"] * 12)
    if layout == "compact":
        plist.set_layout(h5py.h5d.COMPACT)
    if layout == "external":
        return {"external": [("first.raw", 3, 40), ("second.raw", 0, h5py.h5f.UNLIMITED)]}
    if layout != "chunked":
        return {"dcpl": plist}
    if draws.chance("early", 0.2):
        plist.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    chunks = shape if draws.chance("one chunk", 0.1) else draws.chunks(shape)
    limits = draws.pick("limits", "none", "larger", "larger", "one open", "any")
    open_axis = draws.number(0, len(shape) - 1)
    maxshape = tuple(
        None
        if limits == "one open" and axis == open_axis or limits == "any" and draws.rng.random() < 0.7
        else points + (limits != "none") * draws.number(0, 9)
        for axis, points in enumerate(shape)
    )
    name = draws.pick("filter", *FILTERS, *["none"] * 8)
    cannot = (
        "szip" in name
        and np.prod(chunks) < 8
        or name.startswith(("szip", "scale"))
        and (dtype.kind in "bc" or dtype == "f2" or not is_usual)
    )
    filters = {} if cannot else dict(FILTERS[name])
    if "scaleoffset" in filters and dtype.kind == "f":
        filters["scaleoffset"] = 2
    if not is_usual and not filters and draws.chance("n-bit", 0.5):
        plist.set_filter(h5py.h5z.FILTER_NBIT)
    draws.options["maxshape"] = maxshape
    return {"dcpl": plist, "chunks": chunks, "maxshape": maxshape, **filters}


def fill(draws, dataset, dtype):
    """Writes all of it or a part, and may then change its shape."""
    is_partly = draws.chance("partly written", 0.3)
    box = tuple(slice(draws.number(0, n - 1) * is_partly, None) for n in dataset.shape)
    dataset[box] = draws.values(dataset.shape, dtype)[box]
    for _ in range(draws.pick("resizes", 0, 0, 1, 2) if dataset.chunks else 0):
        dataset.resize(
            [draws.number(1, most or n + 5) for n, most in zip(dataset.shape, dataset.maxshape, strict=True)]
        )
        dataset[-1] = draws.values(dataset.shape[1:], dtype)


def write(draws):
    libver = draws.pick(
        "libver", "earliest", ("v108", "latest"), ("v110", "v110"), ("v112", "v114"), "latest"
    )
    how = {"libver": libver, "track_order": draws.chance("order", 0.2)}
    how |= {"userblock_size": 1024} if draws.chance("user block", 0.15) else {}
    shape = draws.shape()
    route = draws.pick("route", *["direct"] * 5, "soft", "hard", "external")
    is_usual = not draws.chance("unusual", 0.15)
    stored, dtype = (draws.pick("dtype", *TYPES),) * 2 if is_usual else unusual_type(draws)
    dtype = np.dtype(dtype)
    feature = None
    with h5py.File("b.h5" if route == "external" else "a.h5", "w", **how) as file:
        group = file.create_group("run/1")
        for number in range(draws.pick("neighbours", 0, 3, 40)):
            group[f"other {number}"] = [number]
        keywords = storage(draws, shape, dtype, is_usual)
        if is_usual and dtype.kind != "b" and draws.chance("fill", 0.4):
            keywords["fillvalue"] = dtype.type(7)
        if "chunks" in keywords and draws.chance("never filled", 0.05) and "early" not in draws.options:
            keywords["fill_time"] = "never"
        if is_usual and dtype.kind == "f" and dtype.itemsize > 2 and draws.chance("blosc2", 0.02):
            keywords, feature = hdf5plugin.Blosc2(), "Blosc2"
        if not is_usual:
            stored = h5py.Datatype(stored)
            if draws.chance("named type", 0.5) and draws.options["unusual type"] != "bits":
                stored.id.commit(file.id, b"type")
        try:
            dataset = group.create_dataset("T", shape, stored, **keywords)
        except ValueError as error:
            raise Unsound from error
        if "external" in keywords:
            dataset[...] = draws.values(shape, dtype)
        fill(draws, dataset, "i2" if draws.options.get("unusual type") == "enum" else dtype)
        for number in range(draws.pick("attributes", 0, 2, 30)):
            dataset.attrs[f"a{number}"] = [number, "text", np.arange(3.0), np.bytes_("bytes")][number % 4]
        for axis, points in enumerate(dataset.shape):
            if draws.rng.random() < 0.4:
                file[f"axis{axis}"] = draws.coordinates(points)
                file[f"axis{axis}"].make_scale()
                dataset.dims[axis].attach_scale(file[f"axis{axis}"])
        if libver not in ("earliest", ("v108", "latest")) and draws.chance("virtual neighbour", 0.1):
            layout = h5py.VirtualLayout(dataset.shape, "f8")
            layout[...] = h5py.VirtualSource(dataset)
            group.create_virtual_dataset("virtual", layout)
        if route in ("soft", "hard"):
            file["latest"] = h5py.SoftLink("/run/1") if route == "soft" else group
    if route == "external":
        with h5py.File("a.h5", "w", **how) as file:
            file["latest"] = h5py.ExternalLink("b.h5", "/run/1")
    name = "run/1/T" if route == "direct" else "latest/T"

    @contextlib.contextmanager
    def opened():
        with h5py.File("a.h5") as file:
            yield file[name]

    with opened() as dataset:
        values = dataset[...]
        coordinates = {axis: dim[0][...] for axis, dim in enumerate(dataset.dims) if len(dim)}
    values = values.astype(float) if values.dtype == np.longdouble else values
    return Case(f"a.h5/{name}", values, draws.options, coordinates, opened=opened, feature=feature)
