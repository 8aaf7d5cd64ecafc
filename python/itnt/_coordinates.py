"""The library's coordinates to and from NumPy's arrays, with their dates."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _labels
from ._native import Coordinate

# The label that has the type of values that are stored as other numbers or as texts, and its word for cftime.
DTYPE = "coordinate_dtype"
CFTIME = "cftime"
# The label of numbers that have the units of times, and were not given as times.
UNDECODED = "itnt_undecoded"
SINCE_EPOCH = " since 1970-01-01"
# NumPy's letters for the units in which its dates and durations are stored.
UNITS = {"seconds": "s", "microseconds": "us", "nanoseconds": "ns"}


@dataclass
class Values:
    """The values of a coordinate, with its attributes, and those that say how its times were stored."""

    array: NDArray[Any]
    attrs: dict[str, Any]
    encoding: Mapping[str, Any] = field(default_factory=dict)


def _of_numpy_times(times: NDArray[Any], is_axis: bool) -> tuple[NDArray[Any], str]:
    """Numbers and their unit. An axis is in seconds wherever a double holds those to the microsecond."""
    spans = times - np.zeros((), times.dtype) if times.dtype.kind == "M" else times
    if is_axis and not np.isnat(spans).any():
        seconds = spans / np.timedelta64(1, "s")
        if np.array_equal((seconds * 1e6).round().astype("m8[us]"), spans):
            return seconds, "seconds"
    counted = {unit: np.asarray(spans).astype(f"m8[{letters}]") for unit, letters in UNITS.items()}
    exact = (unit for unit, own in counted.items() if np.array_equal(own, spans, equal_nan=True))
    unit = next(exact, "nanoseconds")
    return counted[unit].astype(np.int64), unit


def _of_cftimes(times: NDArray[Any], encoding: Mapping[str, Any]) -> tuple[NDArray[Any], dict[str, Any]]:
    """Numbers in the units of their file, or else in the first that give each time back."""
    import cftime

    first = times.flat[0]
    how = {"calendar": first.calendar, "has_year_zero": first.has_year_zero}
    tried = [encoding.get("units"), f"seconds{SINCE_EPOCH}", f"microseconds since {first.isoformat(' ')}"]
    for units in filter(None, tried):
        numbers = np.asarray(cftime.date2num(times, units, **how))
        if np.array_equal(cftime.num2date(numbers, units, **how), times):
            break
    return numbers, {"units": units, "calendar": first.calendar}


def coordinate(name: str, dims: Sequence[str], values: Values) -> Coordinate:
    array = np.asarray(values.array)
    attrs = dict(values.attrs)
    sizes = list(zip(dims, array.shape, strict=True))
    own: dict[str, str] = {}
    if array.dtype.kind in "mM":
        own[DTYPE] = array.dtype.str
        since = SINCE_EPOCH if array.dtype.kind == "M" else ""
        array, unit = _of_numpy_times(array, list(dims) == [name])
        attrs["units"] = unit + since
    elif array.dtype == object and all(hasattr(time, "calendar") for time in array.flat):
        own[DTYPE] = CFTIME
        array, units = _of_cftimes(array, values.encoding)
        attrs |= units
    labels = _labels.labels(attrs) | own
    if array.dtype.kind in "biuf":
        array = array.astype(float) if array.itemsize > 8 else array
        return Coordinate.of_numbers(name, sizes, array.dtype.str, array.tobytes(), labels)
    texts = [text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in array.flat]
    labels[DTYPE] = array.dtype.str if array.dtype.kind in "SUc" else "|O"
    return Coordinate.of_texts(name, sizes, texts, labels)


def stored(own: Coordinate) -> Values:
    """Its numbers or its texts as they are."""
    attrs = _labels.attributes(own.labels)
    texts = own.texts
    if texts is None:
        dtype, raw = own.numbers()
        return Values(np.frombuffer(raw, np.dtype(dtype).newbyteorder("<")).reshape(own.shape), attrs)
    declared = np.dtype(own.labels.get(DTYPE, str))
    array = np.array([text.encode() for text in texts] if declared.kind == "S" else texts).astype(declared)
    if declared.kind in "mM":
        attrs.pop("units", None)
    return Values(array.reshape(own.shape), attrs)


def decoded(own: Coordinate, **decoding: Any) -> Values:
    """Its values, with times as NumPy's or as cftime's. `decoding` has xarray's keywords for that."""
    values = stored(own)
    declared = own.labels.get(DTYPE, "")
    units = values.attrs.get("units")
    if own.texts is not None or not isinstance(units, str) or UNDECODED in own.labels and not decoding:
        return values
    is_usual = all(how in (None, True) for how in decoding.values()) and not decoding.get("use_cftime")
    unit = UNITS.get(units.removesuffix(SINCE_EPOCH))
    if declared[1:3] in ("M8", "m8") and unit is not None and is_usual:
        del values.attrs["units"]
        spans = values.array.astype(np.int64).astype(f"m8[{unit}]")
        return Values(np.asarray(np.zeros((), declared) + spans).astype(declared), values.attrs)
    if " since " not in units and "dtype" not in values.attrs:
        return values
    return _by_xarray(values, declared == CFTIME and is_usual, decoding)


def _by_xarray(values: Values, wants_cftime: bool, decoding: dict[str, Any]) -> Values:
    """Units that it cannot decode, such as months, leave the numbers."""
    try:
        import xarray
    except ImportError:
        return values
    if wants_cftime:
        decoding = {"decode_times": xarray.coders.CFDatetimeCoder(use_cftime=True)}
    dims = [f"axis_{place}" for place in range(values.array.ndim)]
    dataset = xarray.Dataset({"times": (dims, values.array, values.attrs)})
    try:
        with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
            times = xarray.decode_cf(dataset, mask_and_scale=False, decode_coords=False, **decoding)["times"]
            return Values(times.values, times.attrs, times.encoding)
    except (ValueError, OverflowError):
        return values
