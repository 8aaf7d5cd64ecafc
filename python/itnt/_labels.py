"""Attributes as the texts that a file holds."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

# The label that lists the attributes whose text is JSON, and the one that has NumPy's type for some of those.
TYPED = "json_attributes"
DTYPES = "itnt_attribute_dtypes"
# The labels of a field's name, of an attribute that is itself called so, and of the type that its data had.
NAME = "name"
NAME_ATTRIBUTE = "itnt_name"
DTYPE = "itnt_dtype"


def _is_own(key: str) -> bool:
    """Whether a label is itnt's own, and so no attribute."""
    return key.startswith("itnt_") or key in ("coordinate_dtype", "coordinate_values")


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value.tolist() if _has_dtype(value) or isinstance(value, np.ndarray) else str(value)


def _has_dtype(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf" and value.itemsize <= 8


def labels(attrs: Mapping[Any, Any]) -> dict[str, str]:
    own = {NAME_ATTRIBUTE if key == NAME else str(key): value for key, value in attrs.items()}
    typed = {
        key: json.dumps(value, default=_plain) for key, value in own.items() if not isinstance(value, str)
    }
    dtypes = {str(key): value.dtype.name for key, value in attrs.items() if _has_dtype(value)}
    lists = {TYPED: list(typed), DTYPES: dtypes}
    return own | typed | {key: json.dumps(listed) for key, listed in lists.items() if listed}


def attributes(labels: Mapping[str, str]) -> dict[str, Any]:
    attrs: dict[str, Any] = dict(labels)
    try:
        attrs |= {key: json.loads(labels[key]) for key in json.loads(attrs.pop(TYPED, "[]"))}
        attrs |= {NAME: attrs[NAME_ATTRIBUTE]} if NAME_ATTRIBUTE in attrs else {}
        attrs |= {
            key: np.array(attrs[key], own)[()] for key, own in json.loads(labels.get(DTYPES, "{}")).items()
        }
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
        # Another tool wrote a label of that name, so all stay text.
        attrs = dict(labels)
    return {key: value for key, value in attrs.items() if not _is_own(key)}


@dataclass
class About:
    """What a field says of itself."""

    name: str | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    dtype: str | None = None
    """The number type of the data that it was made from."""

    @classmethod
    def of_labels(cls, own: Mapping[str, str]) -> Self:
        return cls(own.get(NAME), attributes({key: own[key] for key in own if key != NAME}), own.get(DTYPE))

    def labels(self) -> dict[str, str]:
        dtype = None if self.dtype in ("float64", "complex128") else self.dtype
        own = {NAME: self.name, DTYPE: dtype}
        return labels(self.attrs) | {key: str(text) for key, text in own.items() if text is not None}

    def copy(self) -> Self:
        return replace(self, attrs=dict(self.attrs))


def byte_size(count: int) -> str:
    for unit, name in ((1e9, "GB"), (1e6, "MB"), (1e3, "kB")):
        if count >= unit:
            return f"{count / unit:.1f} {name}"
    return f"{count} bytes"
