"""The keys of a waveform file with a [reference]. What is None is worked out."""

from typing import Annotated

from pydantic import Field

from testbed.text import Settings, WholeNumber
from testbed.waveform.settings import (
    MAX_FRAME_SAMPLES,
    Count,
    FftSize,
    Index,
    Modulation,
    PayloadKey,
    Prefix,
    Rate,
)


class KnownMask(Settings):
    """A matrix of (symbols, subcarriers) that is not zero where an element is known."""

    file: str
    variable: str | None = None


class ReferenceFile(Settings):
    """Where someone else's transmitted IQ is, and where its symbols lie."""

    file: str
    format: str | None = None
    channel: Index | None = None
    variable: str | None = None
    skip_bytes: Index | None = None
    channels: Count | None = None
    iq_order: str | None = None
    join: str | None = None
    first_symbol_sample: Index | None = None
    symbols: Count | None = None
    training_symbols: list[Annotated[Index, Field(le=MAX_FRAME_SAMPLES)]] = Field(
        default_factory=list
    )
    known: str | KnownMask | None = None
    transposed: bool | None = None


class ReferenceSettings(Settings):
    """Someone else's waveform, described by its transmitted IQ."""

    sample_rate_hz: Rate
    fft_size: FftSize | None = None
    cyclic_prefix: Prefix | None = None
    modulation: Modulation | None = None
    pilot_carriers: list[WholeNumber] | None = None
    payload: PayloadKey | None = None
    reference: ReferenceFile
