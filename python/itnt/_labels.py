"""Attributes as the texts that a file holds."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

# The label that lists the attributes whose text is JSON.
TYPED = "json_attributes"


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def labels(attrs: Mapping[Any, Any]) -> dict[str, str]:
    typed = {
        str(key): json.dumps(value, default=_plain)
        for key, value in attrs.items()
        if not isinstance(value, str)
    }
    texts = {str(key): value for key, value in attrs.items() if isinstance(value, str)}
    return texts | typed | ({TYPED: json.dumps(list(typed))} if typed else {})


def attributes(labels: Mapping[str, str]) -> dict[str, Any]:
    attrs: dict[str, Any] = dict(labels)
    try:
        typed = {key: json.loads(labels[key]) for key in json.loads(attrs.pop(TYPED, "[]"))}
    except (ValueError, KeyError, TypeError):
        # Another tool wrote a label of that name, so all stay text.
        return dict(labels)
    return attrs | typed


def byte_size(count: int) -> str:
    for unit, name in ((1e9, "GB"), (1e6, "MB"), (1e3, "kB")):
        if count >= unit:
            return f"{count / unit:.1f} {name}"
    return f"{count} bytes"
