"""A waveform that is given by its resource grid, as a toolbox or a standard's library saves it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from testbed.arrays import Complexes, Flags, power
from testbed.coding import constellation
from testbed.errors import InputError, blaming
from testbed.text import Quantity, Settings, validate
from testbed.waveform.fitting.data import SentData, sent_data
from testbed.waveform.fitting.elements import fit_elements
from testbed.waveform.format import UNKNOWN_MODULATION, FrameFormat
from testbed.waveform.frame import DESCRIPTION_VERSION, ModulatedWaveform
from testbed.waveform.grid import data_of, from_grid, hold_out
from testbed.waveform.grid_arrays import (
    centred,
    damaged,
    embedded,
    extracted,
    fft_order,
    read_grid_array,
    with_payload_key,
)
from testbed.waveform.payload import (
    DECISIONS,
    PAYLOAD,
    held_out_payload,
    make_payload,
    sent_payload,
)
from testbed.waveform.settings import (
    FftSize,
    Modulation,
    PayloadKey,
    Prefix,
    Rate,
    check_frame_length,
)


class GridFile(Settings):
    """The file that holds a grid, and its arrays' names."""

    file: str
    known: str
    sent: str | None = None
    data: str | None = None
    transposed: bool = False

    @property
    def names(self) -> dict[str, str]:
        """The name that each key gives."""
        names = {"known": self.known, "sent": self.sent, "data": self.data}
        return {key: name for key, name in names.items() if name is not None}


class GridSettings(Settings):
    """A waveform described by its resource grid."""

    sample_rate_hz: Rate
    fft_size: FftSize
    cyclic_prefix: Prefix
    gaps: Prefix = 0
    modulation: Modulation | None = None
    payload: PayloadKey | None = None
    backoff_db: Annotated[Quantity, Field(ge=0, le=60)] = 14.0
    grid: GridFile


@dataclass(frozen=True, eq=False, repr=False)
class GridWaveform(ModulatedWaveform):
    """A waveform that we modulate from someone else's grid. It is scored uncoded."""

    settings: GridSettings
    arrays: dict[str, Complexes]

    def with_payload(self, seed: int) -> "GridWaveform":
        return self

    def with_settings(self, **changes: Any) -> "GridWaveform":
        settings = with_payload_key(self.settings, changes, self.name, "grid")
        return _build(self.name, settings, self.arrays)

    def describe(self) -> dict[str, Any]:
        return {
            "version": DESCRIPTION_VERSION,
            "name": self.name,
            "settings": self.settings.model_dump(exclude_none=True),
            "arrays": {key: embedded(array) for key, array in self.arrays.items()},
        }


def read_grid(path: Path, keys: dict[str, Any]) -> GridWaveform:
    """Return the waveform of a TOML file with a [grid]."""
    settings = validate(GridSettings, keys, path)
    place = settings.grid
    with blaming(path):
        arrays = {
            key: read_grid_array(path.parent / place.file, name, place.transposed)
            for key, name in place.names.items()
        }
        return _build(path.name, settings, arrays)


def stored_grid(name: str, description: dict[str, Any], source: str) -> GridWaveform:
    """Rebuild a waveform from what its `describe` returned."""
    settings = validate(GridSettings, description["settings"], source)
    if not isinstance(stored := description.get("arrays"), dict):
        raise damaged(source)
    arrays = {key: extracted(stored.get(key), source) for key in settings.grid.names}
    with blaming(source):
        return _build(name, settings, arrays)


def _build(name: str, settings: GridSettings, arrays: dict[str, Complexes]) -> GridWaveform:
    _check(settings, arrays)
    known, sent = arrays["known"], arrays.get("sent")
    findings: list[str] = []
    if sent is not None:
        known, is_data = _beside_known(known, sent)
        is_data &= arrays["data"] != 0 if "data" in arrays else True
    else:
        is_data = arrays["data"] != 0 if "data" in arrays else known == 0

    def whole(array: Any) -> Any:
        return fft_order(centred(array, settings.fft_size))

    def layout_of(known: Complexes, bits: Any, gains: Complexes | None = None) -> FrameFormat:
        prefixes, gaps = settings.cyclic_prefix, settings.gaps
        return from_grid(settings.sample_rate_hz, known, bits, prefixes, gaps=gaps, gains=gains)

    if sent is not None and (data := _fitted(sent, is_data, settings)):
        gains = None if data.gains is None else whole(data.gains)
        layout = layout_of(whole(known / data.scale), whole(data.bits), gains)
        against = DECISIONS if settings.payload == "unknown" else PAYLOAD
        payload = sent_payload(layout, data_of(layout, whole(data.symbols)), against)
        findings += data.findings
    elif sent is None and settings.modulation:
        bits = is_data * np.uint8(constellation(settings.modulation).bits_per_symbol)
        layout = layout_of(whole(known), whole(bits))
        payload = make_payload(0, layout, DECISIONS)
    else:
        level = np.sqrt(power(known[known != 0] if sent is None else sent[is_data]).mean())
        unknown = whole(is_data * np.uint8(UNKNOWN_MODULATION))
        seen, bits, held = hold_out(whole(known / level), unknown)
        layout = layout_of(seen, bits)
        payload = held_out_payload(layout, held)
        findings.append("The data's modulation is not known, so held-out pilots are scored.")
    more: dict[str, Any] = {"backoff_db": settings.backoff_db, "findings": tuple(findings)}
    return GridWaveform(name, layout, payload, settings, arrays, **more)


def _check(settings: GridSettings, arrays: dict[str, Complexes]) -> None:
    known, (count, width) = arrays["known"], arrays["known"].shape
    for key, array in arrays.items():
        if array.shape != known.shape:
            raise InputError(
                f"known has shape {known.shape} and {key} has {array.shape}. Save them alike."
            )
    flip = f"transposed = {'false' if settings.grid.transposed else 'true'}"
    size = settings.fft_size
    if count <= size and (width > size or (width < size / 8 and count > max(size / 3, 2 * width))):
        raise InputError(
            f"the grid has {count} symbols of {width} subcarriers, which looks transposed beside "
            f"fft_size = {size}. Set {flip}, or correct fft_size"
            + ("." if width > size else "; or if it is so narrow, add columns of zeros each side.")
        )
    centred(known[:1], size)
    prefixes, gaps = (np.array(one, object) for one in (settings.cyclic_prefix, settings.gaps))
    check_frame_length(size, prefixes.ravel()[[prefixes.argmax()]], int(np.max(gaps)))
    check_frame_length(size, np.resize(prefixes, count), int(np.resize(gaps, count).sum()))
    if not known.any():
        raise InputError("known is all zero. Put the pilots and training there, as they are sent.")
    if "data" in arrays and len(both := np.argwhere((known != 0) & (arrays["data"] != 0))):
        raise InputError(
            f"{len(both)} elements are both known and data, the first in symbol {both[0, 0]}, "
            f"column {both[0, 1]}, counted from 0. Make data zero wherever known is not."
        )
    if "sent" not in arrays and settings.payload == "known":
        raise InputError('payload = "known" needs the grid that was sent. Name it with sent.')
    if arrays.keys() == {"known"} and settings.modulation:
        raise InputError(
            "with a modulation, the data's places are needed too. Name the mask data or the grid "
            "sent; or leave modulation out, to score held-out pilots."
        )


def _beside_known(known: Complexes, sent: Complexes) -> tuple[Complexes, Flags]:
    """Return the known values as sent, and where the data are. `known` may be a mask."""
    is_known, peak = known != 0, abs(sent).max()
    differ = is_known & (abs(known - sent) > 1e-3 * abs(known))
    if (known[is_known] == 1).all():
        differ = is_known & (sent == 0)
    if len(places := np.argwhere(differ)):
        raise InputError(
            f"known differs from sent at {len(places)} elements, the first in symbol "
            f"{places[0, 0]}, column {places[0, 1]}, counted from 0. Make sent hold everything "
            "that is sent, with the known values on the same scale."
        )
    return sent * is_known, ~is_known & (abs(sent) > 1e-5 * peak)


def _fitted(sent: Complexes, is_data: Flags, settings: GridSettings) -> SentData | None:
    """Return the data, or None if they lie on no constellation and need not."""
    bins = np.arange(sent.shape[1]) - sent.shape[1] // 2
    found = fit_elements(sent * is_data, bins, np.zeros(len(sent)))
    if found.fits and not found.lost.any():
        return sent_data(sent, found.bits, found.gains, bins, settings.modulation)
    if settings.payload == "unknown":
        return None
    row, column = np.argwhere(found.lost if found.fits else is_data)[0]
    raise InputError(
        f"sent lies on no known constellation, from symbol {row}, subcarrier {bins[column]}. Put "
        'every pilot in known; or set payload = "unknown", to score held-out pilots.'
    )
