"""Waveforms by name, from TOML files, and from the descriptions that recordings store."""

from pathlib import Path
from typing import Any

from testbed.errors import InputError, argument
from testbed.text import read_toml
from testbed.waveform.format import FrameFormat
from testbed.waveform.frame import DESCRIPTION_VERSION, Waveform
from testbed.waveform.generated import generate, overlay
from testbed.waveform.grid_file import read_grid, stored_grid
from testbed.waveform.reference import read_reference, stored_reference
from testbed.waveform.standards import STANDARDS

PRESETS: dict[str, dict[str, Any]] = {
    "bench": {},
    "paper": {
        "used_carriers": 512,
        "pilot_carriers": [(round(512 * k / 41) + 256) % 512 - 256 for k in range(41)],
    },
} | {name: {} for name in STANDARDS}
_NAMES = ", ".join(PRESETS)


WaveformLike = Waveform | str | Path
"""A waveform, a preset's name, or the path of a TOML file."""
FormatLike = FrameFormat | WaveformLike


def load_waveform(source: WaveformLike, **changes: Any) -> Waveform:
    """Return a preset, such as "bench" or "nr", or the waveform that a TOML file describes.

    `changes` replace any keys of such a file.

    >>> load_waveform("bench", pilot_spacing=6).format.pilot_count
    64
    >>> load_waveform("nr")
    <Waveform 'nr': 56 symbols, FFT 1024, CP 72, 61440 samples at 122.88 MS/s>
    """
    waveform = source if isinstance(source, Waveform) else _load(source)
    return waveform.with_settings(**changes) if changes else waveform


def format_of(source: FormatLike) -> FrameFormat:
    """Return what a receiver may know of a waveform."""
    return load_waveform(source).format if isinstance(source, WaveformLike) else source


def _load(source: object) -> Waveform:
    if not isinstance(source, str | Path):
        raise InputError(
            f"{argument('waveform')} is a {type(source).__name__}. Give {_NAMES}, a "
            "TOML file or a Waveform."
        )
    if isinstance(source, str) and (name := preset_name(source)) in PRESETS:
        return _from_preset(name, name, {}, name)
    path = Path(source)
    if not path.is_file():
        raise InputError(f"there is no waveform {source}. Give {_NAMES}, or a TOML file.")
    keys = read_toml(path)
    if not keys:
        raise InputError(
            f'{path} sets nothing. Give it at least one key, such as preset = "bench".'
        )
    spelling = {key.lower(): key for key in keys}
    if "reference" in spelling:
        return read_reference(path, keys)
    if "grid" in spelling:
        return read_grid(path, keys)
    preset = preset_name(str(keys.pop(spelling.get("preset", ""), "bench")))
    if preset not in PRESETS:
        raise InputError(f"{path}: there is no preset {preset!r}. Give one of {_NAMES}.")
    return _from_preset(preset, path.name, keys, path)


def preset_name(text: str) -> str:
    """Return the preset that `text` spells, in any case and with or without its hyphen."""
    plain = {name.replace("-", ""): name for name in PRESETS}
    return plain.get(text.lower().replace("-", "").replace("_", ""), text)


def _from_preset(preset: str, name: str, keys: dict[str, Any], source: object) -> Waveform:
    build = STANDARDS[preset].build if preset in STANDARDS else generate
    return build(name, overlay(PRESETS[preset], keys), source)


def waveform_from_description(description: Any) -> Waveform:
    """Rebuild a waveform from what its `describe` returned."""
    source = "the recording's waveform"
    damaged = InputError(f"{source} is damaged. Give it with {argument('waveform')}.")
    if not isinstance(description, dict) or not isinstance(description.get("settings"), dict):
        raise damaged
    if description.get("version") not in range(1, DESCRIPTION_VERSION + 1):
        raise InputError(
            f"{source} has format version {description.get('version')}, and this release reads "
            f"up to version {DESCRIPTION_VERSION}. Upgrade ofdm-testbed."
        )
    name, keys = str(description.get("name", "waveform")), description["settings"]
    if "preset" in description:
        if str(description["preset"]) not in STANDARDS:
            raise damaged
        return _from_preset(description["preset"], name, keys, source)
    if "reference" in keys:
        return stored_reference(name, description, source)
    if "grid" in keys:
        return stored_grid(name, description, source)
    return generate(name, keys, source)
