"""Rohde & Schwarz .iq.tar: an archive of an XML description and a file of samples."""

import posixpath
import re
from contextlib import suppress
from dataclasses import replace
from xml.etree import ElementTree

from testbed.errors import InputError
from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats.archives import Members, account_for
from testbed.recordings.formats.request import Request
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Stored
from testbed.recordings.views import Polar
from testbed.text import parse_quantity, shown

MAX_XML_BYTES = 4 << 20
_IS_COMPLEX = {"complex": True, "polar": True, "real": False}
_TYPES = {f"int{bits}": ("i", bits) for bits in (8, 16, 32)}
_TYPES |= {"float32": ("f", 32), "float64": ("f", 64)}


def description_in(members: Members) -> str | None:
    """Return the name of the member that describes an iq.tar, if there is one."""
    names = [name for name in members if name.lower().endswith(".xml")][:8]
    return next((n for n in names if b"<RS_IQ_TAR" in members[n][1]().read(0, 4096)), None)


def read(request: Request, members: Members, description: str) -> Recording:
    """Read the samples, the rate and the carrier. Floats are scaled to volts."""
    size, load = members[description]
    text = load().read(0, MAX_XML_BYTES)
    # A document type could define entities that expand without limit, in any encoding.
    if size > MAX_XML_BYTES or re.search(rb"<!(DOCTYPE|ENTITY)|\x00", text):
        raise request.refusal(
            f"its XML is over the limit of {MAX_XML_BYTES >> 20} MiB, or defines a document type"
        )
    try:
        root = ElementTree.fromstring(text, ElementTree.XMLParser(encoding="utf-8"))
        keys = {element.tag: (element.text or "").strip() for element in root}
        form, name = keys["Format"], keys["DataFilename"]
        datatype = Datatype(_IS_COMPLEX[form], *_TYPES[keys["DataType"]])
        count, channels = int(keys["Samples"]), int(keys.get("NumberOfChannels") or 1)
        volts = float(keys.get("ScalingFactor") or 1)
        if count < 0 or not 1e-20 < volts < 1e20:
            raise ValueError("Samples or ScalingFactor")
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise request.refusal(
            f"its XML is damaged, or lacks a field ({str(error)[:60]}); save it again"
        ) from None
    name = posixpath.join(posixpath.dirname(description), name)
    if name not in members:
        raise request.refusal(f"the archive lacks {shown(name)}, which holds the samples")
    account_for(request, members, description, name)
    data = request.claimed(members[name][1](), count * channels * datatype.size_bytes)
    source: Stored
    if channels > 1 and ".1ch." in name:  # RsWaveform names it so, and puts channel after channel.
        size = count * datatype.size_bytes
        data = data.part(request.chosen_channel(channels) * size, size)
        source = replace(request, channel=None).rows(data, datatype)
    else:
        source = request.rows(data, datatype, channels)
    if form == "polar":
        source = Polar(source.recoded(full_scale=1))
    return request.recording(
        source.recoded(full_scale=1 / volts) if source.datatype.kind == "f" else source,
        "R&S iq.tar",
        sample_rate_hz=request.stated_rate(keys["Clock"]) if "Clock" in keys else None,
        carrier_hz=_carrier(root),
        channel_count=channels,
    )


def _carrier(root: ElementTree.Element) -> float | None:
    """An analyser writes CenterFrequency; R&S's library writes a key of such a name."""
    for element in root.iterfind("UserData//*"):
        if "CenterFrequency" in element.tag + element.get("name", ""):
            with suppress(InputError):
                return parse_quantity(element.text)
    return None
