"""The cache of compiled kernels, in a small package of its own and in real processes."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

from strainwatch.models import kernel_cache

NOBODY = 65534
HEAD = "import numba\nfrom .kernel_cache import cached\n"
INNER = HEAD + "STEP = 1\n@cached\n@numba.njit\ndef inner(x):\n    return x + 10\n"
OUTER = HEAD + (
    "from .inner import STEP, inner\n"
    "@cached\n@numba.njit\ndef outer(x):\n    return inner(x) + STEP\n"
)
# The interpreter may lie where only root can read, so all is imported before root is given up.
SCRIPT = f"""
import os, resource, numba
numba.njit(lambda x: x + 1)(1)
if os.geteuid() == 0:
    os.setgroups([]), os.setgid({NOBODY}), os.setuid({NOBODY})
{{before}}
from package.outer import outer
{{after_import}}
print(outer(100), len(outer.stats.cache_hits))
"""


class Run(NamedTuple):
    value: int
    loaded: bool
    said: str = ""


class Site:
    """An installation, a home and a temporary folder, of a user who is not root."""

    def __init__(self, root):
        self.root = root
        self.package, self.home, self.temporary = (root / n for n in ("package", "home", "tmp"))
        for folder in (self.package, self.home, self.temporary):
            folder.mkdir()
        shutil.copy(kernel_cache.__file__, self.package)
        (self.package / "inner.py").write_text(INNER)
        (self.package / "outer.py").write_text(OUTER)
        if os.geteuid() == 0:
            for path in (root, *root.rglob("*")):
                os.chown(path, NOBODY, NOBODY)

    def run(self, before="", after_import="", **variables):
        script = SCRIPT.format(before=before, after_import=after_import)
        places = {"HOME": self.home, "TMPDIR": self.temporary, "PYTHONPATH": self.root} | variables
        done = subprocess.run(
            [sys.executable, "-B", "-c", script],
            env={name: str(place) for name, place in places.items() if place},
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        value, hits = map(int, done.stdout.split())
        return Run(value, hits > 0, done.stderr)

    def kernels(self):
        return sorted(self.root.rglob("outer-*"))


@pytest.fixture
def site():
    with tempfile.TemporaryDirectory() as root:  # pytest's own folders are closed to other users
        yield Site(Path(root))


def test_a_change_in_another_file_is_noticed(site):
    assert [site.run(), site.run()] == [Run(111, False), Run(111, True)]
    (site.package / "inner.py").write_text(INNER.replace("x + 10", "x + 20"))
    assert site.run() == Run(121, False)
    (site.package / "inner.py").write_text(INNER.replace("STEP = 1", "STEP = 2"))
    assert site.run() == Run(112, False)
    assert len(site.kernels()) == 1


def test_a_process_that_outlives_an_upgrade_saves_nothing(site):
    upgrade = f"open({str(site.package / 'inner.py')!r}, 'a').write('STEP = 2')"
    assert site.run(after_import=upgrade) == Run(111, False)
    assert not site.kernels()


def test_a_damaged_file_is_replaced(site):
    site.run()
    [file] = site.kernels()
    whole = file.read_bytes()
    for damaged in (b"", whole[:1000] + bytes(512) + whole[1512:]):
        file.write_bytes(damaged)
        assert site.run() == Run(111, False)
    assert site.run() == Run(111, True)


def test_a_full_disk_gives_one_notice_and_leaves_nothing(site):
    full = site.run("resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))")
    assert (full.value, full.said.count("\n")) == (111, 1)
    assert "NUMBA_CACHE_DIR" in full.said
    assert all(path.suffix == ".py" for path in site.root.rglob("*") if path.is_file())


@pytest.mark.parametrize("home", ["writable", "read-only", "unset"])
def test_a_read_only_installation_has_a_cache(site, home):
    site.package.chmod(0o555)
    site.home.chmod(0o755 if home == "writable" else 0o555)
    variables = {"HOME": None} if home == "unset" else {}
    assert [site.run(**variables), site.run(**variables)] == [Run(111, False), Run(111, True)]
    [file] = site.kernels()
    assert file.is_relative_to(site.home if home == "writable" else site.temporary)


def test_kernels_that_came_with_a_read_only_installation_are_used(site):
    site.run()
    site.kernels()[0].parent.chmod(0o555)
    assert site.run() == Run(111, True)


@pytest.mark.parametrize("flaw", ["open to all", "a link", "another's"])
def test_a_folder_that_another_user_could_write_is_not_used(site, flaw):
    if flaw == "another's" and os.geteuid():
        pytest.skip("only root can give a folder away")
    site.run(NUMBA_CACHE_DIR=site.temporary)
    [folder] = site.temporary.iterdir()
    if flaw == "a link":
        folder.symlink_to(folder.rename(site.home / "moved"))
    elif flaw == "open to all":
        folder.chmod(0o777)
    else:
        folder.chmod(0o755)
        os.chown(folder, NOBODY - 1, -1)
    again = site.run(NUMBA_CACHE_DIR=site.temporary)
    assert (again.value, again.loaded) == (111, False)
    assert "NUMBA_CACHE_DIR" in again.said


def test_kernels_load_without_the_compiler_and_those_that_hash_with_it(tmp_path):
    (tmp_path / "kernels.py").write_text(
        "import sys, numpy as np\n"
        "from strainwatch.models.kernel import kernel\n"
        "@kernel\ndef middle(x):\n    return np.median(np.arange(x))\n"
        "@kernel\ndef hashed(text):\n    return hash(text)\n"
        "print(middle(5), 'numba.np.arraymath' in sys.modules, hashed('a') == hash('a'))\n"
    )
    command = [sys.executable, tmp_path / "kernels.py"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = [subprocess.check_output(command, env=variables, text=True) for _ in range(2)]
    assert printed == ["2.0 True True\n", "2.0 False True\n"]
