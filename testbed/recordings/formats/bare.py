"""Files of samples with no header: GNU Radio, UHD, iio_readdev, rtl_sdr, hackrf_transfer, gqrx."""

import re
from contextlib import suppress
from pathlib import Path

from testbed.errors import InputError, argument
from testbed.recordings.datatype_hints import likely_datatype
from testbed.recordings.datatypes import Datatype, datatype_named
from testbed.recordings.formats.request import Request
from testbed.recordings.recording import Recording
from testbed.recordings.storage import file_bytes

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc\b.*", re.I)


def named_datatype(path: Path) -> Datatype | None:
    """Return the type that a file's name tells, if it tells one."""
    with suppress(InputError):
        return datatype_named(path.suffix[1:])
    is_gqrx = _GQRX.fullmatch(path.name) and path.suffix.lower() == ".raw"
    return datatype_named("cf32_le") if is_gqrx else None


def recognises(request: Request, head: bytes) -> bool:
    """Any file can be bare samples."""
    return True


def read(request: Request) -> Recording:
    """Read the type that the user or the file's name gives. It is never guessed."""
    data = file_bytes(request.path)
    named = named_datatype(request.path)
    datatype = request.datatype or named
    if datatype is None:
        likely = likely_datatype(data)
        raise request.refusal(
            "it has no header, and its name does not tell its sample type; give "
            f"{argument('format')} "
            + (f"(the bytes look like {likely.name})" if likely else "(cf32_le, ci16_le, cu8, ...)")
        )
    if named and named.name != datatype.name:
        request.warn(
            f"the name suggests {named.name}, but {argument('format', datatype.name)} is used"
        )
    gqrx = _GQRX.fullmatch(request.path.name)
    return request.recording(
        request.rows(data, datatype),
        "gqrx" if gqrx else "bare",
        carrier_hz=float(gqrx[1]) if gqrx else None,
        sample_rate_hz=request.stated_rate(int(gqrx[2])) if gqrx else None,
    )
