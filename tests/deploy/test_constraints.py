"""These tests check that constraints.txt, which CI and the image use, fits pyproject.toml."""

import os
import re
import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.requirements import ROOT

from .deploy_files import dockerfile

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
LINES = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
RENEW = "run .ci/renew-constraints"


def applies(requirement, **environment):
    return requirement.marker is None or requirement.marker.evaluate(environment)


def pinned_versions(**environment):
    return {
        canonicalize_name(pin.name): next(iter(pin.specifier)).version
        for pin in map(Requirement, LINES)
        if applies(pin, **environment)
    }


def direct_requirements():
    """Returns what the package, its extras, its tests and its tools require, but not its build."""
    groups = PROJECT["dependency-groups"]
    extras = PROJECT["project"]["optional-dependencies"].values()
    lists = [PROJECT["project"]["dependencies"], *extras, groups["dev"], groups["test"]]
    texts = [text for texts in lists for text in texts if isinstance(text, str)]
    return [one for one in map(Requirement, texts) if one.name != "strainwatch"]


def assert_pinned(requirement, pins):
    version = pins.get(canonicalize_name(requirement.name))
    assert version, f"{requirement.name} has no pin; {RENEW}"
    assert requirement.specifier.contains(version, prereleases=True), f"{requirement}; {RENEW}"


def test_each_line_is_one_version_and_names_no_index():
    assert [line for line in LINES if not re.fullmatch(r"[\w-]+==[\w.]+( ; [^/@]+)?", line)] == []


@pytest.mark.parametrize("python", ["the oldest", "the image's"])
def test_each_direct_requirement_is_pinned_within_its_range(python):
    image = next(rest for keyword, rest in dockerfile() if keyword == "FROM")
    named_in = PROJECT["project"]["requires-python"] if python == "the oldest" else image
    version = re.search(r"3\.\d+", named_in)[0]
    environment = {"python_version": version, "python_full_version": f"{version}.0"}
    pins = pinned_versions(**environment)
    build = map(Requirement, PROJECT["build-system"]["requires"])
    for requirement in [*direct_requirements(), *build]:
        if applies(requirement, **environment):
            assert_pinned(requirement, pins)


def test_what_the_pinned_packages_require_is_pinned_too():
    """Only an installed package tells what it requires, so this follows those at their pins.

    CI installs with the constraints, and there every package must be at its pin.
    """
    pins, seen = pinned_versions(), set()
    pending = [requirement for requirement in direct_requirements() if applies(requirement)]
    while pending:
        assert_pinned(requirement := pending.pop(), pins)
        name = canonicalize_name(requirement.name)
        is_at_its_pin = any(one.version == pins[name] for one in metadata.distributions(name=name))
        if os.environ.get("PIP_CONSTRAINT") == str(ROOT / "constraints.txt"):
            assert is_at_its_pin, f"{name} is not installed at {pins[name]}"
        for extra in ("", *requirement.extras):
            if is_at_its_pin and (name, extra) not in seen:
                seen.add((name, extra))
                required = map(Requirement, metadata.requires(name) or [])
                pending += [one for one in required if applies(one, extra=extra)]
