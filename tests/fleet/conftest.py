"""This module runs each test here again in namespaces of its own, and reports that outcome.

Ray calls out unless it is told not to, so it gets no network but loopback. The namespace of
process ids ends all that a test has started.
"""

import os
import subprocess
import sys

import pytest

from support.requirements import ROOT, program, skip_or_fail

_INSIDE = "STRAINWATCH_TEST_ISOLATED"


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if _INSIDE in os.environ:
        return None
    own_user = [] if os.geteuid() == 0 else ["--user", "--map-current-user", "--keep-caps"]
    isolated = [program("unshare"), *own_user, "--net", "--pid", "--kill-child", "--mount-proc"]
    # The shell stays, as the first process, to reap the orphans of a killed node.
    isolated += ["sh", "-c", '"$0" link set lo up && { "$@" & wait $!; }', program("ip")]
    if (trial := subprocess.run([*isolated, "true"], capture_output=True, text=True)).returncode:
        skip_or_fail(f"no network namespace can be made for Ray: {trial.stderr.strip()}")
    folder = pyfuncitem.funcargs["tmp_path"] / "inside"
    test = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "--basetemp", folder]
    variables = {key: value for key, value in os.environ.items() if "PYTEST" not in key}
    done = subprocess.run(
        [*isolated, *test, "--no-fork", "-rPs", pyfuncitem.nodeid],
        cwd=ROOT,
        env=variables | {_INSIDE: "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        pytest.fail(done.stdout, pytrace=False)
    if "1 passed" not in done.stdout.splitlines()[-1]:
        pytest.skip(done.stdout.splitlines()[-2])
    print(done.stdout)
    return True
