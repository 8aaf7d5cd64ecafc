"""The arguments that ask for patches."""

from collections.abc import Sequence
from os import PathLike

from ._errors import InvalidError
from ._native import Request
from ._settings import whole_number

Chunks = str | Sequence[int] | None


def request(max_error: float | None, chunks: Chunks, store: str | PathLike[str] | None) -> Request:
    if isinstance(chunks, str) and chunks != "auto" or isinstance(chunks, int | dict):
        raise InvalidError(f"chunks is 'auto' or one length for each axis, not {chunks!r}")
    shape = None
    if chunks is not None and not isinstance(chunks, str):
        shape = [whole_number("a chunk's length", points, 1) for points in chunks]
    return Request(None if max_error is None else float(max_error), shape, store)
