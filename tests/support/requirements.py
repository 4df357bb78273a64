"""What a test needs from outside the checkout."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def lacking(reason):
    """The test skips, except in CI, where it fails."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def program(name, *folders):
    """The path of an installed program."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", *map(str, folders)])
    found = shutil.which(name, path=path)
    if found is None:
        lacking(f"{name} is not installed")
    return found


def recording(name):
    """A public recording. They are not part of the project, so the test skips without them."""
    folder = Path(os.environ.get("STRAINWATCH_RECORDINGS", ROOT.parent / "shared" / "recordings"))
    if not (folder / name).exists():
        pytest.skip(f"the public recording {name} is absent; set STRAINWATCH_RECORDINGS")
    return folder / name
