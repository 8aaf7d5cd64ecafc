"""Settings that hold for all calls, and the progress line."""

import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass

from . import _native
from ._errors import InvalidError

Progress = Callable[[str | None, int, int, float], None]

# Quicker work shows no progress.
QUIET_SECONDS = 1.0
BAR_WIDTH = 30
LINE_WIDTH = 70


@dataclass
class _Defaults:
    threads: int = 0
    max_memory: int = 0
    progress: bool | Progress | None = None


_defaults = _Defaults()


def configure(
    *, threads: int | None = None, max_memory: int | None = None, progress: bool | Progress | None = None
) -> None:
    """Changes settings for all later calls.

    `threads` is the number of threads, and `max_memory` the bytes that one call may take. 0 restores the
    default: all cores, and most of what is free.

    `progress` turns the progress line on or off. By default it shows in a terminal and in a notebook. It may
    also be a function of the stage, the steps done, their total and the seconds so far. The last call of a
    piece of work has the stage `None`.
    """
    if threads is not None:
        _defaults.threads = whole_number("threads", threads, 0)
    if max_memory is not None:
        _defaults.max_memory = whole_number("max_memory", int(max_memory), 0)
    if progress is not None:
        _defaults.progress = progress


def whole_number(name: str, value: int, least: int) -> int:
    value = operator.index(value)
    if not least <= value < 2**63:
        raise InvalidError(f"{name} must be a whole number from {least} on, not {value}")
    return value


class _Line:
    """One line of standard error that is written over."""

    def __init__(self) -> None:
        self.text = ""

    def __call__(self, stage: str | None, done: int, total: int, seconds: float) -> None:
        text = ""
        if stage is not None and seconds >= QUIET_SECONDS:
            bar = "#" * min(BAR_WIDTH, BAR_WIDTH * done // total) if total else ""
            text = f"{stage or 'working'} [{bar:<{BAR_WIDTH}}] {seconds:.0f} s"
        if text != self.text:
            self.text = text
            print(f"\r{text:<{LINE_WIDTH}}", end="" if text else "\r", file=sys.stderr, flush=True)


def _progress() -> Progress | None:
    chosen = _defaults.progress
    if callable(chosen):
        return chosen
    if chosen is None:
        chosen = "ipykernel" in sys.modules or sys.stderr is not None and sys.stderr.isatty()
    return _Line() if chosen else None


def settings(
    tol: float | None = None,
    max_rank: int | None = None,
    method: str = "auto",
    multiply: str = "auto",
    seed: int = 0,
    *,
    in_task: bool = False,
) -> _native.Settings:
    """A task of a cluster takes one thread, as its scheduler runs one task for each."""
    return _native.Settings(
        tol=tol,
        max_rank=None if max_rank is None else whole_number("max_rank", max_rank, 1),
        seed=whole_number("seed", seed, 0),
        max_memory=_defaults.max_memory or None,
        method=method,
        multiply=multiply,
        threads=1 if in_task else _defaults.threads,
        progress=None if in_task else _progress(),
    )
