"""Points by their coordinates, and the way to the rest of xarray."""

from bisect import bisect
from typing import Any

import numpy as np

from . import _xarray
from ._errors import InvalidError, UnsupportedError
from ._native import Axis, Coordinate

# A longer axis is not listed. Only the points next to each label are.
MOST_LISTED = 1 << 22
# What a `DataArray` has and a field has not.
XARRAY_NAMES = frozenset(
    """
    argsort assign_attrs assign_coords bfill broadcast_equals broadcast_like chunk chunksizes coarsen
    combine_first convert_calendar cumprod cumulative cumulative_integrate curvefit data differentiate dot
    drop_attrs drop_duplicates drop_isel drop_sel drop_vars dropna dt encoding equals expand_dims ffill
    get_axis_num get_index groupby groupby_bins head identical idxmax idxmin indexes integrate interp
    interp_calendar interp_like interpolate_na isin isnull load loc map_blocks notnull pad persist pipe
    polyfit prod query rank reindex reindex_like rename reorder_levels resample reset_coords reset_index
    rolling rolling_exp round searchsorted set_index sizes sortby squeeze stack str swap_dims tail thin
    to_dataframe to_dataset to_dict to_index to_masked_array to_netcdf to_pandas to_series to_zarr unstack
    weighted
    """.split()
)


def absent(name: str) -> AttributeError:
    message = f"'Field' object has no attribute '{name}'"
    if name in XARRAY_NAMES:
        message += (
            f"; xarray has it: write f.to_xarray().{name}, with chunks= to stay lazy, "
            "or open the saved field with xr.open_dataarray"
        )
    return AttributeError(message, name=name)


def _near(axis: Axis, label: Any) -> list[int]:
    """The indices on either side of each number of a label, and those of the ends."""
    sign = 1 if axis.coordinate(0) < axis.coordinate(axis.points - 1) else -1
    ends = [label.start, label.stop] if isinstance(label, slice) else np.ravel(label).tolist()
    indices = {0, axis.points - 1}
    for end in ends:
        if end is not None:
            after = bisect(range(axis.points), sign * end, key=lambda index: sign * axis.coordinate(index))
            indices |= set(range(max(after - 2, 0), min(after + 1, axis.points)))
    return sorted(indices)


def index(
    axis: Axis, replacement: Coordinate | None, label: Any, method: str | None, tolerance: Any
) -> int | slice:
    """What xarray's `sel` takes of one axis. `replacement` stands for that axis's own coordinate."""
    import xarray

    name = axis.name or ""
    is_long = axis.points > MOST_LISTED and axis.listed is None
    indices = np.array(_near(axis, label)) if is_long else np.arange(axis.points)
    own = replacement or Coordinate.of_axis(axis.at(indices.tolist()) if is_long else axis, name)
    line = xarray.DataArray(indices, {name: _xarray.variable(own)}, name)
    if isinstance(label, slice):
        step = label.step or 1
        found = line.sel({name: slice(label.start, label.stop) if is_long else label}).values
    else:
        found = line.sel({name: label}, method=method, tolerance=tolerance).values
        if found.ndim == 0:
            return int(found)
    if found.size == 0:
        raise InvalidError(f"no point of '{name}' lies in {label}, and a field cannot be empty")
    if not (is_long and isinstance(label, slice)):
        step = int(found[1] - found[0]) if found.size > 1 else 1
        if found.ndim > 1 or step == 0 or (np.diff(found) != step).any():
            raise UnsupportedError(
                f"these points of '{name}' are not evenly spaced, and a field takes only slices; "
                "write f.to_xarray().sel(...)"
            )
    stop = int(found[-1]) + (1 if step > 0 else -1)
    return slice(int(found[0]), stop if stop >= 0 else None, step)
