"""Writing SigMF recordings."""

import errno
import functools
import hashlib
import json
import math
import platform
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Complexes
from testbed.errors import InputError, TestbedError
from testbed.recordings.atomic_write import publish
from testbed.recordings.datatypes import Datatype, datatype_named
from testbed.recordings.formats.request import Request
from testbed.recordings.formats.sigmf_metadata import (
    EXTENSION,
    FORMAT_VERSION,
    LABELS,
    parse_metadata,
)
from testbed.recordings.formats.sigmf_pair import META
from testbed.recordings.opening import CaptureLike, as_recording
from testbed.recordings.recording import MAX_RATE_HZ, Recording, checked_rate
from testbed.text import shown
from testbed.text.documents import MAX_JSON_BYTES, parse_json

__all__ = ["FORMAT_VERSION", "write_recording"]

_SIGMF_VERSION = "1.2.0"
_DATETIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z")


def write_recording(
    path: str | Path,
    samples: CaptureLike,
    rate_hz: float | None = None,
    *,
    carrier_hz: float | None = None,
    notes: Mapping[str, Any] | None = None,
    datatype: str = "cf32_le",
    full_scale: float | None = None,
    labels: Mapping[str, str] | None = None,
) -> Path:
    """Write a SigMF recording, wholly or not at all, and return the path of its metadata.

    `samples` is a vector, or a recording, which is streamed and keeps its gaps, and its rate,
    carrier and notes unless others are given. A sample of 1 is stored as `full_scale`, which is
    noted as the value at which the converter clips: 2048 keeps a Pluto's own integers in ci16_le.
    `notes` become the keys of our extension. `labels` may give SigMF's description, author,
    license, hw and datetime.
    """
    meta = _metadata_path(Path(path))
    recording = as_recording(samples)
    rate_hz = recording.sample_rate_hz if rate_hz is None else rate_hz
    carrier_hz = recording.carrier_hz if carrier_hz is None else carrier_hz
    stored = datatype_named(datatype)
    if not stored.is_complex:
        raise InputError(f"{stored.name} cannot hold complex samples; choose cf32_le or ci16_le")
    if not recording.sample_count:
        raise InputError(f"there are no samples to write to {meta}")
    if full_scale is not None and not 1e-20 <= full_scale <= 1e20:
        raise InputError(f"the full scale should be above 0, not {shown(full_scale)}")
    labels = labels or {}
    core = {
        "datatype": stored.name,
        "sample_rate": None if rate_hz is None else checked_rate(rate_hz),
        "version": _SIGMF_VERSION,
        "recorder": "ofdm-testbed",
        "extensions": [{"name": EXTENSION, "version": f"{FORMAT_VERSION}.0.0", "optional": True}],
        **{key: labels.get(key) for key in LABELS},
    }
    own = {
        key: value
        for key, value in (recording.notes if notes is None else notes).items()
        if key != "full_scale"
    }
    own |= {"format_version": FORMAT_VERSION, "libraries": library_versions()}
    own |= {} if full_scale is None else {"full_scale": full_scale}
    document: dict[str, Any] = {
        "global": _prefixed("core", core) | {f"{EXTENSION}:{key}": own[key] for key in own},
        "captures": _captures(recording, carrier_hz, labels.get("datetime", "")),
        "annotations": [],
    }
    _check_readable(meta, _serialised(document))

    def write(file: BinaryIO) -> bytes:
        digest = hashlib.sha512()
        for piece in recording.pieces():
            values = _stored(piece, stored, full_scale or stored.full_scale)
            digest.update(values.data)
            file.write(values.data)
        document["global"]["core:sha512"] = digest.hexdigest()
        return _serialised(document)

    try:
        publish(meta, write)
    except OSError as error:
        failed = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
        raise (TestbedError if failed else InputError)(
            f"cannot write {meta}: {error.strerror or error}; nothing of it was kept, so "
            + ("make room on the disk and try again" if failed else "choose another place")
        ) from error
    return meta


def _metadata_path(path: Path) -> Path:
    stem = re.sub(r"(?i)\.sigmf(-meta|-data)?$", "", path.name)
    if stem in ("", "..") or "\x00" in str(path):
        raise InputError(f"{shown(str(path))} does not name a file; give one such as capture{META}")
    return path.with_name(stem + META)


def _captures(recording: Recording, carrier_hz: float | None, time: str) -> list[dict[str, Any]]:
    if carrier_hz is not None and not abs(carrier_hz) <= MAX_RATE_HZ:
        raise InputError(f"a carrier of {shown(carrier_hz)} Hz cannot be stored in SigMF")
    first = {
        "sample_start": 0,
        "frequency": carrier_hz,
        "datetime": time if _DATETIME.fullmatch(time) else None,
        "global_index": 0 if recording.gaps else None,
    }
    captures, lost = [_prefixed("core", first)], 0
    lengths = dict(zip(recording.gaps, recording.gap_lengths, strict=False))
    for start in recording.gaps:
        capture: dict[str, Any] = {"core:sample_start": start}
        if length := lengths.get(start):
            lost += length
        else:
            capture[f"{EXTENSION}:gap"] = True
        captures.append(capture | {"core:global_index": start + lost})
    return captures


def _prefixed(namespace: str, table: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{namespace}:{key}": value for key, value in table.items() if value is not None}


def _stored(samples: Complexes, datatype: Datatype, full_scale: float) -> NDArray[Any]:
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    if datatype.kind == "f":
        return np.asarray(parts if full_scale == 1 else parts * full_scale, datatype.part)
    scaled = parts.astype(np.float64) * full_scale
    if not np.abs(scaled).max() <= datatype.full_scale:
        raise InputError(
            f"the samples reach {np.abs(parts).max():.4g}, which {datatype.name} cannot hold; "
            "store them as cf32_le"
        )
    limits = np.iinfo(datatype.part)
    return np.rint(scaled + datatype.centre).clip(limits.min, limits.max).astype(datatype.part)


def _serialised(document: dict[str, Any]) -> bytes:
    return json.dumps(_plain(document), indent=2, allow_nan=False).encode() + b"\n"


def _plain(value: Any) -> Any:
    """Return `value` in the types of strict JSON, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def _check_readable(meta: Path, document: bytes) -> None:
    if len(document) > MAX_JSON_BYTES - 200:
        raise InputError(f"{meta}: the notes are over the limit of {MAX_JSON_BYTES >> 20} MiB")
    parse_metadata(Request(meta), parse_json(document, meta))


@functools.cache
def library_versions(*more: str) -> dict[str, str]:
    """Return the versions of Python and of the libraries on which the numbers depend."""
    from importlib import metadata

    versions = {"python": platform.python_version()}
    for name in ("ofdm-testbed", "numpy", "scipy", "numba", *more):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
