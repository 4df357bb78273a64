"""These tests check that help, and the commands that need little, import no large library."""

import subprocess
import sys

import pytest

NUMERICS = {"numpy", "numba", "scipy", "pyarrow"}
SERVICE = {"sqlalchemy", "fastapi", "aiomqtt"}
CLIENT = {"httpx", "rich", "asyncio"}

EVERY_HELP = """
def show_help(command, words):
    app([*words, "--help"], standalone_mode=False)
    for word, inner in getattr(command, "commands", {}).items():
        show_help(inner, [*words, word])

show_help(typer.main.get_command(app), [])
"""


def modules_after(statements, folder):
    """Returns the modules that a fresh process has imported once it has run the statements."""
    script = (
        "import contextlib, sys, typer\n"
        "from strainwatch.monitor.cli.app import InputError, app\n"
        f"{statements}\n"
        "print(*sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=folder)
    modules = set(printed.splitlines()[-1].split())
    assert "typer" in modules
    return modules


def test_registering_the_commands_imports_no_pydantic(tmp_path):
    """Later steps cannot be held to this, since typer itself imports it to read an option."""
    assert "pydantic" not in modules_after("", tmp_path)


def test_no_help_imports_a_large_library(tmp_path):
    assert not modules_after(EVERY_HELP, tmp_path) & (NUMERICS | SERVICE | CLIENT)


@pytest.mark.parametrize(
    ("arguments", "unneeded"),
    [
        (["init"], NUMERICS | SERVICE | CLIENT),
        # These options are refused after the command's imports, and before it connects.
        (["status", "--watch", "--json"], NUMERICS | SERVICE),
    ],
)
def test_a_light_command_imports_only_what_it_needs(arguments, unneeded, tmp_path):
    run = f"with contextlib.suppress(InputError): app({arguments}, standalone_mode=False)"
    assert not modules_after(run, tmp_path) & unneeded
