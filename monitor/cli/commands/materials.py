"""strainwatch materials"""

import json
from collections import defaultdict
from typing import Any

from strainwatch.models import Analysis, Material, SettingsError
from strainwatch.models.materials.builtin import MATERIALS, find_material
from strainwatch.models.materials.design_curves import DESIGN_CURVES
from strainwatch.monitor.cli.terminal import console, table
from strainwatch.monitor.errors import InputError


def list_materials() -> None:
    grid = table("Id", "Models", "Source")
    grid.columns[0].no_wrap = True
    for id_, material in MATERIALS.items():
        grid.add_row(id_, ", ".join(_models_of(material)), material.source)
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


def show_material(id_: str) -> None:
    try:
        material = find_material(id_)
    except SettingsError as error:
        raise InputError(str(error)) from None
    print(f"# Stresses are in MPa.\n[materials.{json.dumps(f'my-{id_}')}]")
    for key, value in material.model_dump(exclude_none=True).items():
        print(f"{key} = {_toml(value)}")


def _models_of(material: Material) -> list[str]:
    return [model["id"] for model in Analysis(unit="MPa", material=material).settings["models"]]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
