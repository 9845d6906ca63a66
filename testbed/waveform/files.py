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

PRESETS: dict[str, dict[str, Any]] = {
    "bench": {},
    "paper": {
        "used_carriers": 512,
        "pilot_carriers": [(round(512 * k / 41) + 256) % 512 - 256 for k in range(41)],
    },
}


WaveformLike = Waveform | str | Path
"""A waveform, a preset's name, or the path of a TOML file."""
FormatLike = FrameFormat | WaveformLike


def load_waveform(source: WaveformLike, **changes: Any) -> Waveform:
    """Return a preset, "bench" or "paper", or the waveform that a TOML file describes.

    `changes` replace any keys of such a file.

    >>> load_waveform("bench", pilot_spacing=6).format.pilot_count
    64
    """
    waveform = source if isinstance(source, Waveform) else _load(source)
    return waveform.with_settings(**changes) if changes else waveform


def format_of(source: FormatLike) -> FrameFormat:
    """Return what a receiver may know of a waveform."""
    return load_waveform(source).format if isinstance(source, WaveformLike) else source


def _load(source: object) -> Waveform:
    if not isinstance(source, str | Path):
        raise InputError(
            f"{argument('waveform')} is a {type(source).__name__}. Give {' or '.join(PRESETS)}, a "
            "TOML file or a Waveform."
        )
    if isinstance(source, str) and (name := source.lower()) in PRESETS:
        return generate(name, PRESETS[name], name)
    path = Path(source)
    if not path.is_file():
        raise InputError(
            f"there is no waveform {source}. Give {' or '.join(PRESETS)}, or a TOML file."
        )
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
    preset = str(keys.pop(spelling.get("preset", ""), "bench")).lower()
    if preset not in PRESETS:
        raise InputError(f"{path}: there is no preset {preset!r}. Give {' or '.join(PRESETS)}.")
    return generate(path.name, overlay(PRESETS[preset], keys), path)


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
    if "reference" in keys:
        return stored_reference(name, description, source)
    if "grid" in keys:
        return stored_grid(name, description, source)
    return generate(name, keys, source)
