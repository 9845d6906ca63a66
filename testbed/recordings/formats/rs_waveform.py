"""Rohde & Schwarz .wv: tags such as {CLOCK:1e6}, and one of 16-bit samples, {WAVEFORM-n:#...}."""

import re
from dataclasses import replace

from testbed.recordings.datatypes import datatype_named
from testbed.recordings.formats.request import MAX_MEMBERS, Request, too_many_members
from testbed.recordings.recording import Recording
from testbed.recordings.storage import Bytes

_MAX_TAG_BYTES = 1 << 20
_BINARY_TAG = re.compile(rb"\s*\{([A-Z][\w ]{0,60})-(\d{1,15}): ?#")
_TEXT_TAG = re.compile(rb"\s*\{([A-Z][\w ]{0,60}):([^}]*)\}")


def recognises(request: Request, head: bytes) -> bool:
    """It is known by its first tag."""
    return bool(re.match(rb"\{TYPE: ?(SMU-M?WV|WV)", head))


def read(request: Request) -> Recording:
    """Read the waveform. The segments of a multi-segment file are chosen as channels are."""
    texts, blocks = _tags(request)
    if "WAVEFORM" not in blocks:
        raise request.refusal(
            "it is encrypted, and only its instrument can read it; export it unencrypted"
            if "WWAVEFORM" in blocks
            else "it has no WAVEFORM tag, so it is damaged or cut short; copy it again"
        )
    data, rate, count = blocks["WAVEFORM"], texts.get("CLOCK"), 1
    if (stated := texts.get("SAMPLES", "")).isdecimal() and int(stated[:20]) != data.size // 4:
        request.warn(f"it states {stated[:20]} samples, and holds {data.size // 4}")
    if "MWV_SEGMENT_LENGTH" in texts:
        starts, lengths, rates = (
            texts.get(f"MWV_SEGMENT_{key}", "").split(",") for key in ("START", "LENGTH", "CLOCK")
        )
        count = len(lengths)
        if len(starts) != count or not all(
            re.fullmatch(r" *\d{1,15}", n) for n in starts + lengths
        ):
            raise request.refusal("its list of segments is damaged; copy it again")
        number = request.chosen_channel(count, " (they are the file's segments)")
        data = data.part(4 * int(starts[number]), 4 * int(lengths[number]))
        rate = rates[number] if len(rates) == count and rates[number] else rate
        request = replace(request, channel=None)
    return request.recording(
        request.rows(data, datatype_named("ci16_le")),
        "R&S waveform",
        sample_rate_hz=request.stated_rate(rate) if rate else None,
        channel_count=count,
    )


def _tags(request: Request) -> tuple[dict[str, str], dict[str, Bytes]]:
    file, position = request.data, 0
    texts: dict[str, str] = {}
    blocks: dict[str, Bytes] = {}
    for _ in range(MAX_MEMBERS):
        head = file.read(position, 512)
        if found := _BINARY_TAG.match(head):
            name, size = found[1].decode(), max(int(found[2]) - 1, 0)  # The # is counted.
            if name == "WAVEFORM" and name in blocks:
                raise request.refusal("it has two WAVEFORM tags; save one waveform a file")
            position += found.end()
            blocks[name] = file.part(position, size)
            if blocks[name].size < size:
                request.warn(f"it is cut short: {name} has {blocks[name].size:,} of {size:,} bytes")
            elif file.read(position + size, 1) not in b"}":
                raise request.refusal(f"its {name} tag is not as long as it says; copy it again")
            position += size + 1
        elif found := _TEXT_TAG.match(
            head if b"}" in head else file.read(position, _MAX_TAG_BYTES)
        ):
            texts[found[1].decode()] = found[2][: 1 << 14].decode("latin-1").strip()
            position += found.end()
        else:
            request.leave_out(file.part(position, file.size), "after its last tag")
            return texts, blocks
    raise too_many_members(request.path)
