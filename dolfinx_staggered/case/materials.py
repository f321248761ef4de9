"""A ``[[material]]`` table. A model's keys are the dataclass fields of its class."""

import dataclasses
from typing import Any

from dolfinx_staggered import Anisotropic, Elastic, Isotropic, Maxwell, Viscoplastic, Zener
from dolfinx_staggered.case import readers
from dolfinx_staggered.errors import InputError

MODELS: dict[str, type] = {
    "elastic": Elastic,
    "viscoplastic": Viscoplastic,
    "maxwell": Maxwell,
    "zener": Zener,
}
_MODEL = readers.choice(MODELS, missing=("biot", "phase_field"))
_COMMON_KEYS: dict[str, readers.Reader] = {
    "region": readers.one_or_more(readers.tag),
    "model": _MODEL,
    "young_modulus": readers.number,
    "poisson_ratio": readers.number,
    "stiffness": readers.list_of(readers.list_of(readers.number, 6), 6),
    "gradient_modulus": readers.unavailable,
}


def read_material(value: Any, key: str) -> dict[str, Any]:
    """The table as its ``region`` (None for all cells), its ``model`` and the ``material``."""
    if not isinstance(value, dict):
        raise readers.wrong(value, key, "a table")
    if "model" not in value:
        raise InputError(f"{key}.model is missing. Known: {', '.join(MODELS)}.")
    model = MODELS[_MODEL(value["model"], f"{key}.model")]
    fields = [each for each in dataclasses.fields(model) if each.init and each.name != "elasticity"]
    given = readers.table(
        _COMMON_KEYS | {field.name: _parameter_reader(field) for field in fields},
        required=[field.name for field in fields if _has_no_default(field)],
    )(value, key)
    parameters = {field.name: given[field.name] for field in fields if field.name in given}
    with readers.blame(key):
        material = model(elasticity=_elasticity(given), **parameters)
    return {"region": given.get("region"), "model": given["model"], "material": material}


def _has_no_default(field: dataclasses.Field[Any]) -> bool:
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


def _parameter_reader(field: dataclasses.Field[Any]) -> readers.Reader:
    if "Sequence" in str(field.type):
        return readers.one_or_more(readers.number)
    return readers.number


def _elasticity(given: dict[str, Any]) -> Isotropic | Anisotropic:
    moduli = {name: given.get(name) for name in ("young_modulus", "poisson_ratio")}
    if "stiffness" in given:
        if moduli.keys() & given.keys():
            raise InputError("Give stiffness, or young_modulus and poisson_ratio, but not both.")
        return Anisotropic(given["stiffness"])
    for name, modulus in moduli.items():
        if modulus is None:
            raise InputError(
                f"{name} is missing. Give young_modulus and poisson_ratio, or stiffness."
            )
    return Isotropic(given["young_modulus"], given["poisson_ratio"])
