"""The codec `itnt` for numcodecs, and so for Zarr 2."""

from typing import Any

import numpy as np
from numcodecs import register_codec
from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ndarray_copy

from . import _chunk
from ._errors import InvalidError


class NumcodecsCodec(Codec):  # type: ignore[misc]
    """The limits are those of `ZarrCodec`. It takes an array, as it needs the shape and the type."""

    codec_id = "itnt"

    def __init__(
        self, max_error: float | None = None, tol: float | None = None, fill: float | None = None
    ) -> None:
        self.max_error = None if max_error is None else float(max_error)
        self.tol = None if tol is None else float(tol)
        self.fill = None if fill is None else float(fill)
        self._recent = _chunk.Recent()
        _chunk.check_limits(self.max_error, self.tol)

    def encode(self, buf: Any) -> bytes:
        if not isinstance(buf, np.ndarray) or not buf.dtype.isnative:
            raise InvalidError(
                "the codec itnt takes an array in this machine's byte order, and no plain bytes"
            )
        # As with any codec, the values go in the order in which they lie in memory.
        values = buf.T if buf.flags.f_contiguous and not buf.flags.c_contiguous else buf
        return _chunk.encoded(values, self.max_error, self.tol, [self.fill], self._recent.source_of(values))

    def decode(self, buf: Any, out: Any = None) -> Any:
        chunk = ensure_bytes(buf)
        values = _chunk.decoded(chunk)
        self._recent.add(chunk, values)
        return values if out is None else ndarray_copy(values.reshape(-1), out)


register_codec(NumcodecsCodec)
