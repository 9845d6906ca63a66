"""Samples with no header: GNU Radio, UHD, iio_readdev, rtl_sdr, gqrx, bladeRF, URH, R&S .iqw."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from testbed.errors import InputError, argument
from testbed.recordings.datatype_hints import likely_reading
from testbed.recordings.datatypes import Datatype, datatype_named
from testbed.recordings.formats.iq_parts import evident_order, in_order
from testbed.recordings.formats.request import Request
from testbed.recordings.formats.type_check import type_doubt
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved, Stored
from testbed.recordings.storage import Bytes
from testbed.text import shown

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc\b.*", re.I)
# Lines of words, as a program prints to the stream that also takes its samples.
_BANNER = re.compile(rb"(?:(?=[^\n]*[A-Za-z]{3}:? [A-Za-z\d])[ -~\t]{12,}\r?\n)+")


def named_datatype(path: Path) -> Datatype | None:
    """Return the type that a file's name tells, if it tells one."""
    with suppress(InputError):
        return datatype_named(path.suffix[1:])
    is_gqrx = _GQRX.fullmatch(path.name) and path.suffix.lower() == ".raw"
    return datatype_named("cf32_le") if is_gqrx or path.suffix.lower() == ".iqw" else None


def recognises(request: Request, head: bytes) -> bool:
    """Any file can be bare samples."""
    return True


def read(request: Request) -> Recording:
    """Read the type that the user or the file's name gives. It is never guessed."""
    data, suffix = _after_header(request), request.name.suffix.lower()
    named = named_datatype(request.name)
    datatype = request.datatype or named
    if datatype is None:
        likely = likely_reading(data)
        raise request.refusal(
            "it has no header, and its name does not tell its sample type; give "
            f"{argument('format')} "
            + (
                f"(the bytes look like {likely.datatype.name})"
                if likely and not likely.skip_bytes
                else "(cf32_le, ci16_le, cu8, ...)"
            )
        )
    if named and named.name != datatype.name:
        request.warn(
            f"the name suggests {named.name}, but {argument('format', datatype.name)} is used"
        )
    gqrx = _GQRX.fullmatch(request.name.name)
    return request.recording(
        _samples(request, data, datatype),
        "gqrx" if gqrx else "bare",
        carrier_hz=float(gqrx[1]) if gqrx else None,
        sample_rate_hz=request.stated_rate(int(gqrx[2])) if gqrx else None,
        type_doubt=type_doubt(request, data, datatype, request.data.size - data.size),
        full_scale=2048.0 if suffix == ".sc16q11" and datatype == named else None,
    )


def _after_header(request: Request) -> Bytes:
    data, skip = request.data, request.skip_bytes
    if skip is None and (banner := _BANNER.match(data.read(0, 4096))):
        skip = banner.end()
        request.warn(
            f"it begins with {skip} bytes of text ({shown(banner[0].decode().strip(), 40)}), which "
            f"are skipped; {argument('skip_bytes')} says otherwise"
        )
    if skip and skip >= data.size:
        raise request.refusal(
            f"nothing is left of its {data.size:,} bytes after the first {skip:,}"
        )
    return data.part(skip or 0, data.size)


def _samples(request: Request, data: Bytes, datatype: Datatype) -> Stored:
    source = request.rows(data, datatype)
    order = request.use("iq_order") if datatype.is_complex else "iqiq"
    flat = Interleaved(data, replace(datatype, is_complex=False), 2 * source.count, 1)
    if order is None and request.name.suffix.lower() == ".iqw":
        # Analysers write all of I and then all of Q by default; other programs alternate.
        evident = evident_order(flat)
        order = evident or "iqiq"
        ways = {"iqiq": "I and Q in turn", "iiqq": "all of I and then all of Q"}
        other = next(way for way in ways if way != order)
        request.warn(
            f"an .iqw file does not say how it is laid out; it is read as {ways[order]}"
            f"{', as its values suggest' * bool(evident)}, and {argument('iq_order', other)} "
            f"reads {ways[other]}"
        )
    return in_order(request, flat, order) if order == "iiqq" else source
