"""Exceptions and warnings."""

import json
import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from types import FrameType
from typing import Any


@dataclass(frozen=True)
class Doubt:
    """A reason not to take a result at face value."""

    kind: str
    """Its name in the library, such as `ToleranceMissed`."""
    message: str
    details: dict[str, Any] = field(default_factory=dict, hash=False)
    """The figures and names that its message has."""


def doubt(kind: str, message: str, details: str) -> Doubt:
    """One of the library's doubts. `details` is a JSON object."""
    return Doubt(kind, message, json.loads(details))


class ItntError(Exception):
    """The base of itnt's exceptions. Each is also the built-in exception that fits."""


class InvalidError(ItntError, ValueError):
    """An argument or a file is malformed, or two arguments do not fit together."""


class DomainError(ItntError, ValueError, ArithmeticError):
    """A function was asked for a value outside its domain, or overflowed."""


class LimitError(ItntError, MemoryError):
    """The work would pass a limit on size or memory."""


class DivergedError(ItntError, ArithmeticError):
    """An iteration ran away."""


class UnsupportedError(ItntError, TypeError, NotImplementedError):
    """itnt cannot do this in compressed form."""


class FileError(ItntError, OSError):
    """Reading or writing failed."""


class MissingFileError(FileError, FileNotFoundError):
    """A file does not exist."""


class PluginError(ItntError, RuntimeError):
    """A plugin could not be loaded, failed, or broke its contract."""


class ItntWarning(UserWarning):
    """Something that you should know about a result or a file."""

    doubt: Doubt | None = None
    """What it says, as a value. Each warning that itnt raises has one."""


class AccuracyWarning(ItntWarning):
    """A result may be less accurate than you expect."""


_KINDS: dict[str, type[ItntError]] = {
    "Invalid": InvalidError,
    "Domain": DomainError,
    "Limit": LimitError,
    "Diverged": DivergedError,
    "Unsupported": UnsupportedError,
    "Io": FileError,
    "Plugin": PluginError,
}


def exception(kind: str, message: str) -> ItntError:
    """The exception for one of the library's errors."""
    if kind == "Io" and "(os error 2)" in message:
        return MissingFileError(message)
    return _KINDS.get(kind, ItntError)(message)


def warn(doubts: Iterable[Doubt | str], category: type[ItntWarning] = ItntWarning) -> None:
    """Points each warning at the first caller outside this package. Plain text is a remark."""
    if not doubts:
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame = frame.f_back
        level += 1
    for own in doubts:
        typed = Doubt("Remark", own, {"text": own}) if isinstance(own, str) else own
        warning = category(typed.message)
        warning.doubt = typed
        warnings.warn(warning, stacklevel=level)
