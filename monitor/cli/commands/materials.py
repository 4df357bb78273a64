"""This module is `strainwatch materials`, which lists the built-in materials or prints one."""

import json
from collections import defaultdict
from typing import Annotated, Any

from typer import Argument

from strainwatch.monitor.common.errors import InputError


def materials(
    material: Annotated[
        str | None, Argument(metavar="[ID]", help="Print this one's constants, ready to paste.")
    ] = None,
) -> None:
    """List the built-in materials."""
    if material:
        _print_constants(material)
    else:
        _print_list()


def _print_list() -> None:
    from strainwatch.models import Analysis
    from strainwatch.models.materials.builtin import MATERIALS
    from strainwatch.models.materials.design_curves import DESIGN_CURVES
    from strainwatch.monitor.cli.output.terminal import console, table

    grid = table("Id", "Models", "Source")
    grid.columns[0].no_wrap = True
    for id_, material in MATERIALS.items():
        models = Analysis(unit="MPa", material=material).settings["models"]  # all that fit
        grid.add_row(id_, ", ".join(model["id"] for model in models), material.source)
    console().print(grid)
    families = defaultdict(list)
    for id_, curve in DESIGN_CURVES.items():
        family, _, category = id_.partition(":")
        families[f"{family}:", curve.source].append(category)
    grid = table("Id", "Followed by", "Source")
    grid.columns[0].no_wrap = True
    for (family, source), categories in families.items():
        grid.add_row(family, " ".join(categories), source)
    console().print("\nDesign S-N curves for steel, as in en1993:80, for stress_life and ifd\n")
    console().print(grid)
    console().print("\n`strainwatch materials ID` prints one's constants.")


def _print_constants(id_: str) -> None:
    """Prints the material as a TOML table, to paste into a configuration."""
    from strainwatch.models import SettingsError
    from strainwatch.models.materials.builtin import find_material

    try:
        material = find_material(id_)
    except SettingsError as error:
        raise InputError(str(error)) from None
    print(f"# Stresses are in MPa.\n[materials.{json.dumps(f'my-{id_}')}]")
    for key, value in material.model_dump(exclude_none=True).items():
        print(f"{key} = {_toml(value)}")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
