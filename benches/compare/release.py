"""This checkout against the first release, on the same jobs in turns."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from . import trains
from .measure import BUILT, DATA, OUT, ROOT, THREADS, measured
from .report import Report

RELEASE = "a08653e"
TURNS = 3
RESULT = OUT / "result.npz"


def built_release(commit: str = RELEASE) -> Path:
    """The folder of a release's binaries. Its checkout is made if absent, in ITNT_RELEASES if set."""
    checkout = Path(os.environ.get("ITNT_RELEASES", tempfile.gettempdir())) / f"itnt-{commit}"
    if not checkout.exists():
        checkout.mkdir(parents=True)
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", checkout], input=archive.stdout, check=True)
    build = ["cargo", "build", "--release", "-p", "itnt", "-p", "itnt-bench", "--target-dir", "target"]
    subprocess.run(build, cwd=checkout, check=True)
    return checkout / "target" / "release"


def _library_jobs() -> Iterator[tuple[str, list[object]]]:
    crop = DATA / "flame" / "crop_rank100.npz"
    for method in ["auto", "cross/sampled", "sketch", "zipup", "fit"]:
        yield f"`T*T` by {method}", ["square", crop, method, 100, RESULT]
    for expression in ["T*T", "1/T", "exp(-17865.2/T)"]:
        for method in ["auto", "auto/sampled", "iterative"]:
            yield f"`{expression}`, {method}", ["eval", crop, expression, method, 100, RESULT]
    for omega in [0.5, 4]:
        for sites in [26, 40]:
            yield f"wave {omega} on {sites} sites", ["wave", omega, sites]
    for sites, rank, method in [(40, 50, "auto"), (40, 200, "auto"), (400, 50, "cross")]:
        train = trains.synthetic(sites, rank, OUT / "train.npz")
        yield f"{sites} sites at rank {rank} by {method}", ["square", train, method, rank, RESULT]


def run(report: Report) -> None:
    folders = [built_release(), BUILT]

    def best(args: list[object], program: str = "itnt-bench", key: str = "seconds") -> list[list[float]]:
        """For the release and for this checkout, the least of each time that the job gives."""
        turns = [
            [measured([folder / program, *args], THREADS)[key] for folder in folders] for _ in range(TURNS)
        ]
        listed = [[times if isinstance(times, list) else [times] for times in turn] for turn in turns]
        return [[min(times) for times in zip(*side, strict=True)] for side in zip(*listed, strict=True)]

    def rows(names: list[str], times: list[list[float]]) -> None:
        for name, before, now in zip(names, *times, strict=True):
            report.row(name, before, now, now / before)

    report.table(f"Against {RELEASE}", "job", f"{RELEASE}, s", "now, s", "now / then")
    for name, args in _library_jobs():
        rows([name], best(args))
    raw, train, shape = OUT / "flame.dat", OUT / "flame.tt", "512,512,256"
    measured([BUILT / "itnt-bench", "generate", shape, raw], THREADS)
    rows(["compressing 2^26 points"], best(["compress", raw, shape, 200, train]))
    measured([folders[0] / "itnt-bench", "compress", raw, shape, 200, train], THREADS)
    rows(["reaction rate", "maximum", "hot volume"], best(["analyse", train, 200]))
    raw.unlink()
    for instance, flags in [("maxsat/s3v70c700-1.cnf", []), ("maxcut/G32", ["--stop-at", "1410"])]:
        search: list[object] = ["solve", DATA / instance, "--no-polish", "--json", "--threads", THREADS]
        rows([f"searching {instance}"], best([*search, *flags], "itnt", "wall"))
