"""Speaking up where a person stated the type, and the bytes say otherwise."""

from testbed.errors import argument
from testbed.recordings.datatype_hints import cannot_be_floats, likely_reading
from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats.request import Request
from testbed.recordings.storage import Bytes
from testbed.text.wording import counted


def type_doubt(request: Request, data: Bytes, stated: Datatype, skipped: int | None) -> str | None:
    """Refuse bytes that cannot be of the `stated` type, or return what is doubtful about them.

    They follow `skipped` bytes of a bare file; with None, they are SigMF's.
    """
    likely, advice = likely_reading(data, stated), None
    if likely and likely.skip_bytes:
        name, skip = likely.datatype.name, likely.skip_bytes
        remedy = f"add {skip} to core:header_bytes, with {name} as core:datatype"
        if skipped is not None:
            remedy = f"give {argument('skip_bytes', skipped + skip)}"
            remedy += f" and {argument('format', name)}" * (name != stated.name)
        raise request.refusal(
            f"its bytes are out of step, as after a header: they look like {name} from "
            f"{counted(skip, 'byte')} further on; {remedy}"
        )
    if likely:
        name = likely.datatype.name
        remedy = (
            f"set core:datatype to {name}" if skipped is None else f"try {argument('format', name)}"
        )
        advice = f"they look like {name}, so {remedy}"
    if cannot_be_floats(data, stated):
        keys = (
            "core:datatype"
            if skipped is None
            else f"{argument('format')} and {argument('skip_bytes')}"
        )
        raise request.refusal(
            f"read as {stated.name}, its bytes are not a signal; "
            + (advice or f"they may be integers or follow a header, so check {keys}")
        )
    return advice and f"the bytes are read as {stated.name}, but {advice}"
