"""These tests show that a change in numba's internals costs the kernel cache only a compilation.

numba needs most of those internals itself, so each change is visible only to the cache's module.
"""

import importlib
import shutil
import sys
import types
import uuid
from pathlib import Path

import numba
import pytest
from numba.core import caching, codegen, compiler, cpu, dispatcher, environment, runtime, serialize

from strainwatch.models.jit import kernel_cache
from strainwatch.monitor.common.compilation import on_first_compilation

KERNEL = """
import numba
from .jit.kernel_cache import cached

@cached
@numba.njit
def add_eleven(x):
    return x + 11
"""

INTERNALS = [
    (compiler, "CompileResult"),
    (environment, "Environment"),
    (runtime, "rtsys"),
    (serialize, "NumbaPickler"),
    (numba.config, "BOUNDSCHECK"),
    (numba.config, "CACHE_DIR"),
    (numba.config, "DISABLE_JIT"),
    (compiler.CompileResult, "_reduce"),
    (compiler.CompileResult, "codegen"),
    (compiler.CompileResult, "library"),
    (environment.Environment, "__reduce__"),
    (type(runtime.rtsys), "initialize"),
    (cpu.CPUContext, "codegen"),
    (codegen.JITCPUCodegen, "magic_tuple"),
    (codegen.JITCodeLibrary, "has_dynamic_globals"),
    (codegen.JITCodeLibrary, "_final_module"),
    (dispatcher.Dispatcher, "_cache"),
    (dispatcher.Dispatcher, "py_func"),
    (dispatcher.Dispatcher, "targetoptions"),
]


def missing():
    raise AttributeError("this numba has no such thing")


CHANGES = {
    "missing": missing,
    "other parameters": lambda: lambda *, new_parameter: None,
    "other result": lambda: lambda *_, **__: ("something", "else"),
}


@pytest.fixture
def call_kernel(tmp_path, monkeypatch):
    """A function that imports the cache and a kernel anew, and calls the kernel.

    It checks the result, and returns whether the kernel came from the disk.
    """
    name = f"package_{uuid.uuid4().hex}"
    (tmp_path / name / "jit").mkdir(parents=True)
    shutil.copy(kernel_cache.__file__, tmp_path / name / "jit")
    (tmp_path / name / "kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)

    def call():
        try:
            kernel = importlib.import_module(f"{name}.kernel").add_eleven
            assert kernel(100) == 111
            return bool(kernel.stats.cache_hits)
        finally:
            for module in [module for module in sys.modules if module.startswith(name)]:
                del sys.modules[module]

    return call


def assert_only_costs_a_compilation(call_kernel, change):
    """`change` takes a MonkeyPatch. It is tried with an empty cache, and with a filled one."""
    with pytest.MonkeyPatch.context() as patch:
        change(patch)
        call_kernel()
    call_kernel()
    assert call_kernel(), "with the real numba, the kernel should be loaded"
    with pytest.MonkeyPatch.context() as patch:
        change(patch)
        call_kernel()


def replace_for_the_cache(patch, owner, name, replacement):
    """Makes the cache get `replacement()` for an attribute of a module, or of a class's objects."""
    if isinstance(owner, types.ModuleType):
        patch.setattr(owner, "__class__", type("Module", (types.ModuleType,), {}))
        owner = type(owner)
    real = owner.__getattribute__

    def get_attribute(self, wanted):
        if wanted == name and Path(sys._getframe(1).f_code.co_filename).stem == "kernel_cache":
            return replacement()
        return real(self, wanted)

    patch.setattr(owner, "__getattribute__", get_attribute)


@pytest.mark.slow_variants
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    ("owner", "name"), INTERNALS, ids=[f"{owner.__name__}.{name}" for owner, name in INTERNALS]
)
def test_an_internal_that_the_cache_uses_changes(call_kernel, owner, name, change):
    assert_only_costs_a_compilation(
        call_kernel, lambda patch: replace_for_the_cache(patch, owner, name, CHANGES[change])
    )


@pytest.mark.parametrize("change", CHANGES)
def test_the_class_method_that_rebuilds_a_kernel_changes(call_kernel, change):
    def apply(patch):
        if change == "missing":
            patch.delattr(compiler.CompileResult, "_rebuild")
        else:
            patch.setattr(compiler.CompileResult, "_rebuild", CHANGES[change]())

    assert_only_costs_a_compilation(call_kernel, apply)


@pytest.mark.parametrize("module", [compiler, environment, runtime, serialize])
def test_a_module_moves(call_kernel, module):
    real = __import__

    def import_module(name, importer=None, *rest, **options):
        if name == module.__name__ and (importer or {}).get("__name__", "").endswith("_cache"):
            raise ModuleNotFoundError(name)
        return real(name, importer, *rest, **options)

    assert_only_costs_a_compilation(
        call_kernel, lambda patch: patch.setattr("builtins.__import__", import_module)
    )


NEW_CALLS = {
    "a new method": lambda cache: cache.enable(),
    "loading with another argument": lambda cache: cache.load_overload((), None, flags=0),
    "loading with other types": lambda cache: cache.load_overload(None, ()),
    "saving with another argument": lambda cache: cache.save_overload((), None, flags=0),
    "saving with other types": lambda cache: cache.save_overload(None, ()),
    "flushing with an argument": lambda cache: cache.flush(True),
}


@pytest.mark.parametrize("new_call", NEW_CALLS)
def test_numba_calls_its_cache_in_a_new_way(call_kernel, new_call):
    real = dispatcher.Dispatcher.compile

    def compile_(self, signature):
        NEW_CALLS[new_call](self._cache)
        return real(self, signature)

    def apply(patch):
        patch.setattr(dispatcher.Dispatcher, "compile", compile_)
        for method in ("load_overload", "save_overload", "flush"):
            patch.setattr(caching.NullCache, method, lambda *_, **__: None)

    assert_only_costs_a_compilation(call_kernel, apply)


def test_the_user_is_told_once_why_nothing_is_cached(call_kernel, monkeypatch, caplog):
    call_kernel()
    assert not caplog.messages
    replace_for_the_cache(monkeypatch, codegen.JITCPUCodegen, "magic_tuple", missing)
    assert not call_kernel()
    [message] = caplog.messages
    assert f"cannot be cached with numba {numba.__version__}" in message


def test_the_notice_of_a_compilation_needs_no_event_module(monkeypatch):
    monkeypatch.delattr("numba.core.event.register")
    on_first_compilation(pytest.fail)
