"""Print the public surface as JSON. A release stores it as `surface.json`, in its own folder."""

import argparse
import dataclasses
import importlib
import inspect
import json
import pkgutil

import leaklab
from leaklab.files import NOTEBOOKS
from leaklab.pipeline.parameters import notebook_defaults
from leaklab_field import cli

# docs/transient.md names these, and keeps the rest of the class private.
OF_A_MODEL = {"encode", "trace", "traces", "misfits", "changed", "network", "test", "time_step"}


def arguments(function):
    """Each as `name` or `name=default`, with `*` before those that need their keyword."""
    listed = []
    for argument in inspect.signature(function).parameters.values():
        if argument.kind == argument.KEYWORD_ONLY and "*" not in listed:
            listed.append("*")
        stars = {argument.VAR_POSITIONAL: "*", argument.VAR_KEYWORD: "**"}.get(argument.kind, "")
        value = argument.default
        default = "" if value is argument.empty else f"={value!r}"
        if dataclasses.is_dataclass(value) and value == type(value)():  # it may gain fields
            default = f"={type(value).__name__}()"
        listed.append(stars + argument.name + default.split(" at 0x")[0])
    return listed


def public_modules():
    """Those that declare their names, whether they are files or stand in the front door's table."""
    on_disk = [module.name for module in pkgutil.walk_packages(leaklab.__path__, "leaklab.")]
    paths = sorted({*on_disk, *leaklab._FORWARDED} - {"leaklab.__main__"})
    return [path for path in paths if hasattr(importlib.import_module(path), "__all__")]


def names():
    """By public name, its arguments; none if it is no function or class of ours."""
    found = {}
    for path in public_modules():
        module = importlib.import_module(path)
        for name in module.__all__:
            value, full = getattr(module, name), f"{path}.{name}"
            is_class = inspect.isclass(value) and not issubclass(value, BaseException)
            whole = name != "TransientModel"
            found[full] = (
                arguments(value) if inspect.isfunction(value) or (is_class and whole) else []
            )
            members = {*dir(value), *getattr(value, "__annotations__", ())} if is_class else set()
            for member in sorted(members if whole else members & (OF_A_MODEL | {"times"})):
                if not member.startswith("_"):
                    part = getattr(value, member, None)
                    is_method = inspect.isfunction(part) or inspect.ismethod(part)
                    found[f"{full}.{member}"] = arguments(part) if is_method else []
    return found


def flags():
    """By command, its options with their choices."""
    actions = cli._parser()._actions
    commands = next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices
    return {
        name: [
            f"{flag} {choice}".strip()
            for action in command._actions
            for flag in action.option_strings
            for choice in ("", *(action.choices or ()))
        ]
        for name, command in commands.items()
    }


def surface():
    notebooks = sorted(path.stem for path in NOTEBOOKS.glob("*.ipynb"))
    parameters = {name: notebook_defaults(name) for name in notebooks}
    return {"names": names(), "flags": flags(), "parameters": parameters}


if __name__ == "__main__":
    parts = [
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in rows.items()) + "\n}"
        for part, rows in surface().items()
    ]
    print("{\n" + ",\n".join(parts) + "\n}")
