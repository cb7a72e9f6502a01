"""The parameters of each study and profile, checked against its notebook."""

import ast
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from leaklab.errors import InputError, suggestion
from leaklab.files import NOTEBOOKS, PARAMS, PathLike, read_text
from leaklab.yamlfile import read_yaml

Parameters = dict[str, Any]

SET_BY_RUNNER = ("output", "checkpoints")
_SCHEDULER = "scheduler"  # the one top-level key that is not a study
_CHOSEN = "profile"  # in a study, beside its profiles: the one that DVC runs
_BASE = "based_on"  # in a profile: another one in the same file, which gives the values it lacks
_LATER_STUDIES = {"monitoring"}  # than the first release, so that a user's profile may lack them


def notebook_path(study: str) -> Path:
    return NOTEBOOKS / f"{study}.ipynb"


def notebook_defaults(study: str) -> Parameters:
    """The literal values in the notebook's cell tagged `parameters`."""
    cells = json.loads(read_text(notebook_path(study)))["cells"]
    cell = next(cell for cell in cells if "parameters" in cell["metadata"].get("tags", []))
    defaults = {}
    for statement in ast.parse("".join(cell["source"])).body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
                defaults[name] = ast.literal_eval(value or "None")
    return defaults


def study_names(params_file: PathLike | None = None) -> list[str]:
    """The studies that have parameters, in the order of `params.yaml`."""
    paths = [path for path in (PARAMS, params_file) if path]
    return list(dict.fromkeys(study for path in paths for study in _read_profiles(path)))


def scheduler_address(params_file: PathLike | None = None) -> str | None:
    """The top-level `scheduler` of `params_file` if it has that key, or else of `params.yaml`."""
    address = None
    for path in filter(None, (PARAMS, params_file)):
        address = _read_mapping(path).get(_SCHEDULER, address)
        if not isinstance(address, str | None):
            raise InputError(f"{path}: scheduler must be null or an address like tcp://HOST:8786.")
    return address


def chosen_profile(study: str) -> str:
    """The profile that `params.yaml` chooses for the study's stage of the pipeline."""
    chosen = _read_mapping(PARAMS).get(study, {}).get(_CHOSEN)
    return chosen if isinstance(chosen, str) else "standard"


def resolve(
    studies: Sequence[str],
    profile: str,
    params_file: PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> dict[str, Parameters]:
    """The checked parameters of each of `studies`, or of all if it is empty.

    `params_file` is laid over `params.yaml`, value by value. `overrides` are laid over both, in
    each study that has a parameter of that name.
    """
    layers = {str(path): _read_profiles(path) for path in (PARAMS, params_file) if path}
    known = study_names(params_file)
    profiles = {
        study: dict.fromkeys(name for layer in layers.values() for name in layer.get(study, {}))
        for study in known
    }
    every = [study for study in known if profile in profiles[study] or study not in _LATER_STUDIES]
    resolved = {}
    for study in studies or every:
        if study not in known:
            raise InputError(f"There is no study {study!r}. Choose from {', '.join(known)}.")
        if profile not in profiles[study]:
            raise InputError(
                f"{study} has no profile {profile!r}. Choose from {', '.join(profiles[study])}."
            )
        defaults = _user_defaults(study)
        resolved[study] = dict(defaults)
        for origin, layer in layers.items():
            values = _with_base(layer.get(study, {}), profile, f"{origin}, {study}")
            resolved[study] = _laid_over(resolved[study], values)
            _check(resolved[study], defaults, f"{origin}, {study}.{profile}")
    for name, value in (overrides or {}).items():
        takers = [study for study in resolved if name in resolved[study]]
        if not takers:
            names = {known for values in resolved.values() for known in values}
            raise InputError(f"--set: there is no parameter {name!r}.{suggestion(name, names)}")
        for study in takers:
            _check({name: value}, _user_defaults(study), "--set")
            resolved[study][name] = value
    return resolved


def _user_defaults(study: str) -> Parameters:
    return {k: v for k, v in notebook_defaults(study).items() if k not in SET_BY_RUNNER}


def _read_mapping(path: PathLike) -> dict[str, Any]:
    content = read_yaml(path, nameable=False)
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected studies, each with profiles, as in params.yaml.")
    return content


def _read_profiles(path: PathLike) -> dict[str, dict[str, Parameters]]:
    content = {key: value for key, value in _read_mapping(path).items() if key != _SCHEDULER}
    notebooks = [notebook.stem for notebook in NOTEBOOKS.glob("*.ipynb")]
    for study, profiles in content.items():
        if study not in notebooks:
            hint = suggestion(str(study), [*notebooks, _SCHEDULER])
            raise InputError(f"{path}: there is no study {study!r}.{hint}")
        if isinstance(profiles, dict) and isinstance(profiles.get(_CHOSEN), str):
            del profiles[_CHOSEN]
        if not isinstance(profiles, dict) or not all(
            isinstance(values, dict) for values in profiles.values()
        ):
            raise InputError(f"{path}: {study} must hold profiles, each with its parameters.")
    return content


def _with_base(profiles: dict[str, Parameters], name: str, origin: str) -> Parameters:
    """A profile's values, laid over those of the profile on which it is based."""
    values = dict(profiles.get(name, {}))
    if _BASE not in values:
        return values
    base = values.pop(_BASE)
    others = {other: profiles[other] for other in profiles if other != name}
    if not isinstance(base, str) or base not in others:
        raise InputError(
            f"{origin}.{name}: {_BASE} must name another profile in this file, "
            f"and lead to no circle. It is {base!r}."
        )
    return _laid_over(_with_base(others, base, origin), values)


def _laid_over(base: Parameters, values: Parameters) -> Parameters:
    """`base` with `values` in place of its own, also inside a nested mapping."""
    merged = dict(base)
    for name, value in values.items():
        nested = isinstance(value, dict) and isinstance(base.get(name), dict)
        merged[name] = _laid_over(base[name], value) if nested else value
    return merged


def _check(values: Parameters, defaults: Parameters, origin: str) -> None:
    for name, value in values.items():
        if name not in defaults:
            hint = suggestion(str(name), defaults)
            raise InputError(f"{origin}: there is no parameter {name!r}.{hint}")
        if not _fits(value, defaults[name]):
            raise InputError(
                f"{origin}: {name} must be like {json.dumps(defaults[name])}, "
                f"not {json.dumps(value, default=str)}."
            )


def _fits(value: Any, default: Any) -> bool:
    """Whether a value has the form of its default. A default of None allows anything."""
    if isinstance(default, dict):
        return (
            isinstance(value, dict)
            and value.keys() == default.keys()
            and all(_fits(value[key], default[key]) for key in default)
        )
    if isinstance(default, list):
        return isinstance(value, list) and (
            not default or all(any(_fits(item, model) for model in default) for item in value)
        )
    if isinstance(default, float):
        return type(value) in (int, float)
    return default is None or type(value) is type(default)
