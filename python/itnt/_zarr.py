"""The codec `itnt` for Zarr 3."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from zarr.abc.codec import (
    ArrayBytesCodec,
    ArrayBytesCodecPartialDecodeMixin,
    ArrayBytesCodecPartialEncodeMixin,
)
from zarr.registry import register_codec

from . import _chunk
from ._errors import InvalidError

NAME = "itnt"


@contextmanager
def _naming(place: Any) -> Iterator[None]:
    try:
        yield
    except InvalidError as error:
        raise InvalidError(f"chunk {getattr(place, 'path', place)}: {error}") from None


def _like(spec: Any) -> tuple[np.dtype[Any], tuple[int, ...]]:
    return spec.dtype.to_native_dtype(), spec.shape


@dataclass(frozen=True, kw_only=True)
class ZarrCodec(ArrayBytesCodec, ArrayBytesCodecPartialDecodeMixin, ArrayBytesCodecPartialEncodeMixin):  # type: ignore[misc]
    """Stores each chunk of a Zarr 3 array as a patch. Pass it as `serializer`, with `compressors=None`.

    Every point comes back within `max_error`, and each chunk within the relative l2 error `tol`. With
    neither, nothing is lost. NaN comes back exactly, and so does `fill`, a value that marks missing data.
    """

    max_error: float | None = None
    tol: float | None = None
    fill: float | None = None
    written: dict[str, Any] | None = field(default=None, repr=False, hash=False)
    """What itnt's own writer says of the array. Every chunk of such an array exists."""
    _recent: _chunk.Recent = field(default_factory=_chunk.Recent, init=False, repr=False, compare=False)
    is_fixed_size: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("max_error", "tol", "fill"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, float(getattr(self, name)))
        _chunk.check_limits(self.max_error, self.tol)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> ZarrCodec:
        return cls(**data.get("configuration", {}))

    def to_dict(self) -> dict[str, Any]:
        all_keys = {"max_error": self.max_error, "tol": self.tol, "fill": self.fill, "written": self.written}
        # NaN is always missing, and JSON has no word for it.
        given = {key: value for key, value in all_keys.items() if value is not None and value == value}
        return {"name": NAME, "configuration": given}

    def validate(self, *, shape: Any, dtype: Any, chunk_grid: Any) -> None:
        if dtype.to_native_dtype().kind not in "biufc":
            raise InvalidError(f"the codec itnt takes numbers, and not {dtype.to_native_dtype()}")

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("the size of a patch depends on its values")

    async def _encoded(self, values: NDArray[Any], spec: Any, previous: bytes | None) -> Any:
        # Zarr's own fill value is 0 unless somebody chose it, and then it may well mark missing data.
        markers = [self.fill, spec.fill_value or None]
        chunk = await asyncio.to_thread(_chunk.encoded, values, self.max_error, self.tol, markers, previous)
        return spec.prototype.buffer.from_bytes(chunk)

    async def _stored(self, place: Any, spec: Any) -> bytes | None:
        buffer = await place.get(prototype=spec.prototype)
        return None if buffer is None else bytes(buffer.to_bytes())

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        values = chunk_array.as_numpy_array()
        return await self._encoded(values, chunk_spec, self._recent.source_of(values))

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        chunk = chunk_bytes.to_bytes()
        values = await asyncio.to_thread(_chunk.decoded, chunk, _like(chunk_spec))
        self._recent.add(chunk, values)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(values)

    async def _decode_partial_single(self, byte_getter: Any, selection: Any, chunk_spec: Any) -> Any:
        chunk = await self._stored(byte_getter, chunk_spec)
        with _naming(byte_getter):
            if chunk is None and self.written is not None:
                raise InvalidError("it is absent, though itnt wrote every chunk of this store")
            if chunk is None:
                return None
            values = await asyncio.to_thread(_chunk.decoded, chunk, _like(chunk_spec))
        return chunk_spec.prototype.nd_buffer.from_numpy_array(np.asarray(values[selection]))

    async def _encode_partial_single(
        self, byte_setter: Any, chunk_array: Any, selection: Any, chunk_spec: Any
    ) -> None:
        dtype, shape = _like(chunk_spec)
        values = np.full(shape, chunk_spec.fill_value, dtype)
        given = chunk_array.as_numpy_array()
        selected = np.shape(values[selection])
        is_whole = given.size == values.size == np.prod(selected) and _has_only_slices(selection)
        previous = None if is_whole else await self._stored(byte_setter, chunk_spec)
        with _naming(byte_setter):
            if previous is not None:
                values = await asyncio.to_thread(_chunk.decoded, previous, (dtype, shape))
            values[selection] = given.reshape(selected) if given.size == np.prod(selected) else given
            await byte_setter.set(await self._encoded(values, chunk_spec, previous))


def _has_only_slices(selection: Any) -> bool:
    """Whether a selection takes no point twice."""
    parts = selection if isinstance(selection, tuple) else (selection,)
    return all(isinstance(part, slice | int) for part in parts)


register_codec(NAME, ZarrCodec)
