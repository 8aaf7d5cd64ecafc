"""One chunk as an array and as bytes. The codecs of Zarr and of numcodecs share this."""

import math
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InvalidError
from ._native import Codec

# Zarr decodes a chunk just before it writes a part of it again. So many of the latest are remembered.
REMEMBERED = 64
# A chunk is known again by so many of its values, of which this share must be unchanged.
PROBES = 64
UNCHANGED_SHARE = 0.25


def check_limits(max_error: float | None, tol: float | None) -> None:
    Codec(max_error, tol, [])


def encoded(
    values: NDArray[Any],
    max_error: float | None,
    tol: float | None,
    markers: Sequence[Any],
    previous: bytes | None,
) -> bytes:
    native = np.ascontiguousarray(values, values.dtype.newbyteorder("=")).reshape(-1)
    if native.dtype.kind not in "biufc":
        raise InvalidError(f"the codec itnt takes numbers, and not {values.dtype}")
    # A marker was perhaps typed with more digits than the values have.
    kept = [float(np.real(own)) for own in markers if own is not None and not math.isnan(np.real(own))]
    if native.dtype.kind == "f":
        kept = [float(native.dtype.type(own)) for own in kept]
    codec = Codec(max_error, tol, kept)
    return codec.encode(native.view(np.uint8), native.dtype.name, list(values.shape), previous)


def decoded(chunk: bytes, like: tuple[np.dtype[Any], Sequence[int]] | None = None) -> NDArray[Any]:
    dtype, shape, values = Codec.decode(chunk, None if like is None else (like[0].name, list(like[1])))
    return np.frombuffer(values, dtype).reshape(shape)


@dataclass(frozen=True)
class _Seen:
    chunk: bytes
    shape: tuple[int, ...]
    places: NDArray[np.intp]
    values: NDArray[Any]

    def unchanged(self, values: NDArray[Any]) -> float:
        if values.shape != self.shape or values.dtype != self.values.dtype:
            return 0.0
        return float(np.mean(values.flat[self.places] == self.values))


class Recent:
    """The chunks that were last decoded.

    A codec that Zarr hands only the merged values finds here what they came from. The unchanged ones then
    keep their bytes, so that their error does not grow. A wrong guess costs space, and no accuracy.
    """

    def __init__(self) -> None:
        self._seen: deque[_Seen] = deque(maxlen=REMEMBERED)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Recent, ()

    def add(self, chunk: bytes, values: NDArray[Any]) -> None:
        places = np.linspace(0, values.size - 1, min(values.size, PROBES**2)).astype(np.intp)
        probed = values.flat[places]
        # Padding and a flat background are the same in many chunks.
        places = places[(probed == probed) & (probed != values.flat[-1]) & (probed != 0)]
        places = places[:: max(1, len(places) // PROBES)]
        if len(places):
            with self._lock:
                self._seen.append(_Seen(chunk, values.shape, places, values.flat[places]))

    def source_of(self, values: NDArray[Any]) -> bytes | None:
        with self._lock:
            seen = list(self._seen)
        best = max(reversed(seen), key=lambda own: own.unchanged(values), default=None)
        return best.chunk if best is not None and best.unchanged(values) >= UNCHANGED_SHARE else None
