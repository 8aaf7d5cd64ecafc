import contextlib

import netCDF4
import numpy as np

from .trial import Case

FORMS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4_CLASSIC", *["NETCDF4"] * 4]
CLASSIC_TYPES = ["i1", "i2", "i4", "f4", "f8"]
FURTHER_TYPES = ["u1", "u2", "u4", "i8", "u8"]
COMPRESSIONS = (
    [None, None, "zlib", "zlib"]
    + ["zstd"] * bool(netCDF4.__has_zstandard_support__)
    + ["bzip2"] * bool(netCDF4.__has_bzip2_support__)
)


def conventions(draws, stored):
    """Attributes that say how some stored numbers become values."""
    dtype = stored.dtype
    some = np.sort(draws.rng.choice(stored.ravel(), 3))
    attrs = {}
    if draws.chance("missing_value", 0.25):
        attrs["missing_value"] = some[: draws.number(1, 2)]
    match draws.pick("valid", None, None, "range", "min", "max", "wider than the type"):
        case "range":
            attrs["valid_range"] = some[[0, 2]]
        case "min" | "max" as end:
            attrs[f"valid_{end}"] = some[1]
        case "wider than the type" if dtype == "i1":
            attrs["valid_range"] = np.array([0, 255], "i2")
    if dtype.kind == "i" and draws.chance("unsigned", 0.2):
        attrs["_Unsigned"] = "true"
    if draws.chance("scaled", 0.4):
        scale = draws.pick("scale type", np.float32, np.float64)
        attrs["scale_factor"] = scale(draws.pick("scale", 0.01, -2.5))
        attrs |= {"add_offset": scale(273.15)} if draws.chance("offset", 0.7) else {}
    return attrs


def write(draws):
    form = draws.pick("format", *FORMS)
    is_hdf5 = form.startswith("NETCDF4")
    dtype = np.dtype(
        draws.pick("dtype", *CLASSIC_TYPES, *FURTHER_TYPES * (form in ("NETCDF4", "NETCDF3_64BIT_DATA")))
    )
    shape = draws.shape()
    dims = ("time", "level", "y", "x")[: len(shape)]
    name = "T"
    with netCDF4.Dataset("a.nc", "w", format=form) as file:
        group = (
            file.createGroup("model").createGroup("run")
            if form == "NETCDF4" and draws.chance("group", 0.3)
            else file
        )
        is_open = [
            draws.rng.random() < 0.4 and (axis == 0 or form == "NETCDF4") for axis in range(len(shape))
        ]
        draws.options["unlimited"] = is_open
        if len(shape) > 1 and draws.chance("named like a dimension", 0.08):
            name = draws.pick("name", *dims[: 1 + (form == "NETCDF4")])
        for dim, points, is_unlimited in zip(dims, shape, is_open, strict=True):
            owner = file if draws.rng.random() < 0.5 else group
            owner.createDimension(dim, None if is_unlimited else points)
            if dim != name and draws.rng.random() < 0.7:
                own = draws.coordinates(points)
                owner.createVariable(dim, own.dtype, dim)[:] = own
        stored = draws.values(shape, dtype)
        keywords = {"fill_value": draws.pick("fill", None, None, stored.flat[0], False)}
        if is_hdf5:
            keywords |= {
                "compression": draws.pick("compression", *COMPRESSIONS),
                "shuffle": draws.chance("shuffle", 0.5),
            }
            keywords |= {"fletcher32": draws.chance("checksum", 0.2)}
            keywords |= {"chunksizes": draws.chunks(shape)} if draws.chance("chunked", 0.6) else {}
            keywords |= {"endian": "big"} if draws.chance("big", 0.15) else {}
        if draws.chance("neighbour", 0.5):
            group.createVariable("other", "i2", dims[:1])[:] = np.arange(shape[0])
        variable = group.createVariable(name, dtype, dims, **keywords)
        variable.setncatts(conventions(draws, stored) | {"units": "K"})
        variable.set_auto_maskandscale(False)
        if keywords["fill_value"] is None:
            stored.flat[:: draws.number(2, 9)] = (
                netCDF4.default_fillvals[dtype.str[1:]] if dtype.itemsize < 8 or dtype.kind == "f" else 0
            )
        is_short = (
            keywords["fill_value"] is not False and dtype.itemsize < 8 and draws.chance("partly written", 0.3)
        )
        # Where an axis after the first is unlimited, the library misreads a variable that falls short.
        is_short &= not any(is_open[1:])
        box = tuple(slice(draws.number(1, points) if is_short else points) for points in shape)
        variable[box] = stored[box]
        path = f"{group.path}/{name}".lstrip("/")

    @contextlib.contextmanager
    def opened():
        with netCDF4.Dataset("a.nc") as file:
            yield file[path]

    with opened() as variable:
        values = np.ma.filled(variable[...].astype(float), np.nan)
        owners = [dim.group().variables for dim in variable.get_dims()]
        coordinates = {
            axis: own[dim][:]
            for axis, (dim, own) in enumerate(zip(dims, owners, strict=True))
            if dim in own and dim != name
        }
    is_single = draws.options.get("scale type") is np.float32
    precision = 3e-7 if is_single else 1e-15
    feature = "whole numbers of 2^53" if np.any(abs(values) >= 2**53) else None
    return Case(f"a.nc/{path}", values, draws.options, coordinates, dims, precision, opened, feature=feature)
