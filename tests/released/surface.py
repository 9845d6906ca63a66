"""What a program can rely on: names, parameters, options and JSON keys, a line for each.

To record a release, run this file with a checkout of it first on the path:

    PYTHONPATH=CHECKOUT python tests/released/surface.py > tests/released/COMMIT.json
"""

import dataclasses
import importlib
import inspect
import json
import tempfile
from pathlib import Path

from click.testing import CliRunner

from experiments.cli import COMMANDS, cli

PACKAGES = ("testbed", "instruments", "analysis", "experiments")


def modules_with_all():
    root = Path(importlib.import_module("testbed").__file__).parents[1]
    files = sorted(file for name in PACKAGES for file in (root / name).rglob("*.py"))
    return [
        ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        for file in files
        if "\n__all__ = " in file.read_text("utf-8")
    ]


def parameters(function):
    """Return such as ["path", "*rate_hz=None"], where a star means by keyword only."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [marks.get(one.kind, "") + one.name + _default(one) for one in found]


def _default(parameter):
    if parameter.default is parameter.empty:
        return "=..." * (parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL))
    plain = isinstance(parameter.default, int | float | complex | str | tuple | None)
    return f"={parameter.default!r}" if plain else "=..."


def names(modules):
    """Return the parameters of each name in an `__all__`, and of each class's own attributes."""
    found = {}
    for module in map(importlib.import_module, modules):
        for name in module.__all__:
            value, key = getattr(module, name), f"{module.__name__}:{name}"
            found[key] = (
                parameters(value) if callable(value) and not hasattr(value, "model_fields") else []
            )
            if inspect.isclass(value):
                found |= {f"{key}.{attribute}": own for attribute, own in _attributes(value)}
    return found


def _attributes(cls):
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    keys = cls.key_types() if hasattr(cls, "key_types") else getattr(cls, "model_fields", ())
    yield from ((name, []) for name in (*fields, *keys))
    for base in reversed(cls.__mro__):
        if base.__module__.startswith(PACKAGES):
            for name in vars(base):
                if not name.startswith(("_", "model_")):
                    value = getattr(cls, name, None)
                    yield name, parameters(value) if inspect.isroutine(value) else []


def options():
    """Return whether each option of each command takes a value, and its default."""
    return {
        f"{name} {spelling}": ["flag" if one.is_flag else "value", _plain(one.default)]
        for name in COMMANDS
        for one in cli.get_command(None, name).params
        if one.param_type_name == "option"
        for spelling in (*one.opts, *one.secondary_opts)
    }


def _plain(default):
    return default if isinstance(default, int | float | str) and default is not False else None


def json_keys(folder):
    """Return the keys, at every depth, that each command prints for a simulated capture."""
    capture, quick = folder / "rx.sigmf-meta", "--estimators gls --workers 1"
    lines = [
        "waveform bench",
        f"capture --radio simulated --snr-db 18 --inject 300 --frames 4 --seed 1 --out {capture}",
        f"inspect {capture}",
        f"convert {capture} --out {folder / 'copy.sigmf-meta'}",
        f"process {capture} {quick}",
        f"simulate --snr-db 20 --symbols 64 {quick}",
        f"twin {capture} --effort 0.05 {quick}",
        f"oscillator {capture} --workers 1",
    ]
    found = {}
    for words in map(str.split, lines):
        result = CliRunner().invoke(cli, [*words, "--json"], catch_exceptions=False)
        found[words[0]] = sorted(set(_keys(json.loads(result.stdout))))
    return found


def _keys(value, place=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, place)
    elif isinstance(value, dict) and not place.endswith("link."):  # A link lists what it has.
        for key, item in value.items():
            yield place + key
            yield from _keys(item, f"{place}{key}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = names(modules_with_all()), options(), json_keys(Path(scratch))
    tables = [
        f'"{title}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in zip(("names", "options", "json_keys"), parts, strict=True)
    ]
    print("{" + ",\n".join(tables) + "}")
