"""These tests run the cache of compiled kernels in a small package, in real processes.

Each process takes seconds to start numba, so they are slow. test_numba_internals.py shows quickly
that kernels are saved and loaded.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest

from strainwatch.models.jit import kernel_cache

pytestmark = pytest.mark.slow

NOBODY = 65534
HEAD = "import numba\nfrom .jit.kernel_cache import cached\n"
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
    stderr: str = ""


class Installation:
    """A package with two kernels, a home and a temporary folder, of a user who is not root."""

    def __init__(self, root):
        self.root = root
        self.package, self.home, self.temporary = (root / n for n in ("package", "home", "tmp"))
        for folder in (self.package, self.home, self.temporary):
            folder.mkdir()
        (self.package / "jit").mkdir()
        shutil.copy(kernel_cache.__file__, self.package / "jit")
        (self.package / "inner.py").write_text(INNER)
        (self.package / "outer.py").write_text(OUTER)
        if os.geteuid() == 0:
            for path in (root, *root.rglob("*")):
                os.chown(path, NOBODY, NOBODY)

    def run(self, before="", after_import="", **variables):
        script = SCRIPT.format(before=before, after_import=after_import)
        folders = {"HOME": self.home, "TMPDIR": self.temporary, "PYTHONPATH": self.root} | variables
        done = subprocess.run(
            [sys.executable, "-B", "-c", script],
            env={name: str(folder) for name, folder in folders.items() if folder},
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
def installation():
    with tempfile.TemporaryDirectory() as root:  # pytest's own folders are closed to other users
        yield Installation(Path(root))


def test_a_change_in_another_file_is_noticed(installation):
    assert [installation.run(), installation.run()] == [Run(111, False), Run(111, True)]
    (installation.package / "inner.py").write_text(INNER.replace("x + 10", "x + 20"))
    assert installation.run() == Run(121, False)
    (installation.package / "inner.py").write_text(INNER.replace("STEP = 1", "STEP = 2"))
    assert installation.run() == Run(112, False)
    assert len(installation.kernels()) == 1


def test_a_process_that_outlives_an_upgrade_saves_nothing(installation):
    upgrade = f"open({str(installation.package / 'inner.py')!r}, 'a').write('STEP = 2')"
    assert installation.run(after_import=upgrade) == Run(111, False)
    assert not installation.kernels()


def test_a_corrupt_file_is_replaced(installation):
    installation.run()
    [file] = installation.kernels()
    whole = file.read_bytes()
    for corrupt in (b"", whole[:1000] + bytes(512) + whole[1512:]):
        file.write_bytes(corrupt)
        assert installation.run() == Run(111, False)
    assert installation.run() == Run(111, True)


def test_a_full_disk_gives_one_notice_and_leaves_nothing(installation):
    full = installation.run("resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))")
    assert (full.value, full.stderr.count("\n")) == (111, 1)
    assert "NUMBA_CACHE_DIR" in full.stderr
    assert all(path.suffix == ".py" for path in installation.root.rglob("*") if path.is_file())


@pytest.mark.parametrize("home", ["writable", "read-only", "unset"])
def test_a_read_only_installation_has_a_cache(installation, home):
    installation.package.chmod(0o555)
    installation.home.chmod(0o755 if home == "writable" else 0o555)
    variables = {"HOME": None} if home == "unset" else {}
    assert [installation.run(**variables), installation.run(**variables)] == [
        Run(111, False),
        Run(111, True),
    ]
    [file] = installation.kernels()
    assert file.is_relative_to(installation.home if home == "writable" else installation.temporary)


def test_kernels_that_came_with_a_read_only_installation_are_used(installation):
    installation.run()
    installation.kernels()[0].parent.chmod(0o555)
    assert installation.run() == Run(111, True)


@pytest.mark.parametrize("flaw", ["open to all", "a link", "another's"])
def test_a_folder_that_another_user_could_write_is_not_used(installation, flaw):
    if flaw == "another's" and os.geteuid():
        pytest.skip("only root can give a folder away")
    installation.run(NUMBA_CACHE_DIR=installation.temporary)
    [folder] = installation.temporary.iterdir()
    if flaw == "a link":
        folder.symlink_to(folder.rename(installation.home / "moved"))
    elif flaw == "open to all":
        folder.chmod(0o777)
    else:
        folder.chmod(0o755)
        os.chown(folder, NOBODY - 1, -1)
    again = installation.run(NUMBA_CACHE_DIR=installation.temporary)
    assert (again.value, again.loaded) == (111, False)
    assert "NUMBA_CACHE_DIR" in again.stderr


def run_twice(folder, script):
    """Returns what the script prints with an empty cache, and then with the cache that it left."""
    (folder / "kernels.py").write_text(textwrap.dedent(script))
    command = [sys.executable, folder / "kernels.py"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return [subprocess.check_output(command, env=variables, text=True) for _ in range(2)]


def test_kernels_load_without_the_compiler_and_those_that_hash_with_it(tmp_path):
    script = """
        import sys, numpy as np
        from strainwatch.models.jit.kernel import kernel

        @kernel
        def middle(x):
            return np.median(np.arange(x))

        @kernel
        def hashed(text):
            return hash(text)

        print(middle(5), "numba.np.arraymath" in sys.modules, hashed("a") == hash("a"))
        print(len(middle.stats.cache_hits), len(hashed.stats.cache_hits))
    """
    assert run_twice(tmp_path, script) == ["2.0 True True\n0 0\n", "2.0 False True\n1 1\n"]


@pytest.mark.parametrize(
    ("method", "expression"),
    [("rtsys.initialize", "np.empty(len(text)).size"), ("CPUContext.refresh", "hash(text)")],
)
def test_a_kernel_is_not_loaded_while_its_symbols_are_undefined(tmp_path, method, expression):
    """Only a new process lacks the symbols. Machine code that used one would crash the process."""
    script = f"""
        import sys, numpy as np
        from numba.core.cpu import CPUContext
        from numba.core.runtime import rtsys
        from strainwatch.models.jit.kernel import kernel

        def idle_for_the_cache(*arguments, real={method}):
            if not sys._getframe(1).f_code.co_filename.endswith("kernel_cache.py"):
                real(*arguments)

        {method} = idle_for_the_cache

        @kernel
        def measure(text):
            return {expression}

        print(measure("abc") == measure.py_func("abc"))
    """
    assert run_twice(tmp_path, script) == ["True\n", "True\n"]
