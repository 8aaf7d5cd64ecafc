import json
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def pytest_configure(config):
    """Gives the checkout the entry points of an installed package, here and in child processes."""
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    groups = project["entry-points"]
    record = Path(folder.name, "itnt-0.dist-info")
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: itnt\nVersion: 0\n")
    (record / "entry_points.txt").write_text(
        "".join(f"[{group}]\nitnt = {own['itnt']}\n" for group, own in groups.items())
    )
    sys.path.append(folder.name)
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), folder.name]))


class Itnt:
    """The command, which must be on the path."""

    def __call__(self, *args, statuses=(0,)):
        done = subprocess.run(["itnt", *map(str, args), "--json"], capture_output=True, text=True)
        assert done.returncode in statuses, done.stderr
        return json.loads(done.stdout)

    def fails(self, *args):
        """The message of a command that must fail with one."""
        done = subprocess.run(["itnt", *map(str, args)], capture_output=True, text=True, timeout=60)
        assert done.returncode == 1 and done.stderr.startswith("error: "), done.stderr
        assert done.stderr.count("\n") == 1, done.stderr
        return done.stderr

    def values(self, train):
        self("export", train, "-o", "back.npy")
        return np.load("back.npy")

    def reads(self, want, *source):
        """Holds what compress reads to `want`, and returns the train's description."""
        self("compress", *source, "--layout", "whole", "--tol", "1e-11", "--full-precision", "-o", "a.tt")
        got = self.values("a.tt")
        assert got.shape == np.shape(want)
        np.testing.assert_allclose(got, want, rtol=0, atol=1e-7 * np.nanmax(np.abs(want)))
        return self("info", "a.tt")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(name="command")
def the_command():
    return Itnt()


@pytest.fixture
def data():
    if not DATA.exists():
        assert os.environ.get("CI") != "true", f"{DATA} is missing"
        pytest.skip("../shared/data is absent")
    return DATA
