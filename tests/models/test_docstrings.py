"""This module tests that the docstrings of the numerics are complete, and their examples true."""

import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

import strainwatch.models
from strainwatch.models import Analysis, Material, Mission, Reading, Result, high_low_life, shorten
from strainwatch.models.damage import model, registry
from support.signals import HISTORY_A, damage

# An unindented "name : type" or "name, name : type", with an indented description below it.
DESCRIPTION = re.compile(r"^([\w, ]+) : (.+)\n {4}\S", re.MULTILINE)


def described(subject):
    """Returns the type and default that the docstring states for each name."""
    found = DESCRIPTION.findall(inspect.getdoc(subject))
    return {name: kind for names, kind in found for name in names.split(", ")}


@pytest.mark.parametrize("subject", [Analysis, Analysis.update, Material, high_low_life, shorten])
def test_every_parameter_is_described_with_its_default(subject):
    parameters = {
        name: parameter.default
        for name, parameter in inspect.signature(subject).parameters.items()
        if name != "self" and parameter.kind is not parameter.VAR_KEYWORD
    }
    assert list(described(subject)) == list(parameters)
    for name, kind in described(subject).items():
        default = parameters[name]
        expected = "" if default is inspect.Parameter.empty else repr(default).replace("'", '"')
        assert kind.partition(", default ")[2] == expected, name


@pytest.mark.parametrize("subject", [Mission, Reading, Result])
def test_every_attribute_of_a_result_is_described(subject):
    assert list(described(subject)) == [field.name for field in dataclasses.fields(subject)]


def test_analysis_names_every_model():
    assert [name for name in registry.MODELS if f'"{name}"' not in Analysis.__doc__] == []


def test_the_example_of_a_new_model_works_once_it_is_registered(monkeypatch):
    names = dict(vars(model))
    for example in doctest.DocTestParser().get_examples(model.__doc__):
        exec(example.source, names)
    monkeypatch.setitem(registry.MODELS, "one_slope", names["OneSlope"])
    material = {"modulus": 2e5, "stress_life": {"stress_range": 100, "cycles": 1e6, "slope": 4}}
    expected = damage(HISTORY_A, "stress_life", material=material)
    assert damage(HISTORY_A, "one_slope", material=material) == pytest.approx(expected)


def test_the_examples_in_docstrings_hold():
    found = pkgutil.walk_packages(strainwatch.models.__path__, "strainwatch.models.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in found]
    assert sum(result.attempted for result in results) > 20
    assert sum(result.failed for result in results) == 0
