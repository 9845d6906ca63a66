"""The keys of a waveform file, and their limits."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from testbed.arrays import Integers
from testbed.errors import InputError
from testbed.text import Quantity, Settings, WholeNumber

MAX_FFT_SIZE = 16384
MAX_FRAME_SAMPLES = 2**22


def _plain_name(value: Any) -> Any:
    """Accept "16-QAM" for "16qam"."""
    return "".join(filter(str.isalnum, value.lower())) if isinstance(value, str) else value


Modulation = Annotated[
    Literal["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam", "1024qam"],
    BeforeValidator(_plain_name),
]
Rate = Annotated[Quantity, Field(gt=0, le=1e12)]
FftSize = Annotated[WholeNumber, Field(ge=16, le=MAX_FFT_SIZE)]
Count = Annotated[WholeNumber, Field(ge=1, le=MAX_FRAME_SAMPLES)]
Index = Annotated[WholeNumber, Field(ge=0)]
Prefix = Index | Annotated[list[Index], Field(min_length=1)]
"""One length in samples, or a list that repeats."""
PayloadKey = Annotated[Literal["known", "unknown"], BeforeValidator(_plain_name)]


class SeededSettings(Settings):
    """The keys of any waveform whose payload we make."""

    modulation: Modulation = "16qam"
    payload: PayloadKey | None = None
    payload_seed: Index = 0
    backoff_db: Annotated[Quantity, Field(ge=0, le=60)] = 14.0


class GeneratedSettings(SeededSettings):
    """A waveform that we generate. What is None follows from the FFT size."""

    sample_rate_hz: Rate = 7.68e6
    fft_size: FftSize = 512
    cyclic_prefix: Prefix | None = None
    used_carriers: Count | list[WholeNumber] | None = None
    pilot_spacing: Count | None = None
    pilot_count: Annotated[Index, Field(le=MAX_FFT_SIZE)] | None = None
    pilot_carriers: list[WholeNumber] | None = None
    pilot_shift: Annotated[WholeNumber, Field(ge=-MAX_FFT_SIZE, le=MAX_FFT_SIZE)] = 0
    pilot_boost_db: Annotated[Quantity, Field(ge=-20, le=20)] = 0.0
    pilot_symbol_spacing: Count | None = None
    coded: bool = True
    code: str | None = None
    symbols: Count = 64
    training_symbols: Annotated[WholeNumber, Field(ge=0, le=64)] = 2


def check_frame_length(fft_size: int, prefixes: Integers, more: int = 0) -> int:
    """Return the samples in symbols with these `prefixes`, and so many `more`; or refuse them."""
    if (longest := prefixes.max()) > fft_size:
        raise InputError(f"cyclic_prefix = {longest} is longer than fft_size = {fft_size}.")
    length = more + int(prefixes.sum()) + len(prefixes) * fft_size
    if length > MAX_FRAME_SAMPLES:
        raise InputError(
            f"the frame would have {length:,} samples, and the limit is {MAX_FRAME_SAMPLES:,}. "
            "Use fewer symbols; a capture may hold any number of frames."
        )
    return length


def check_bins(key: str, bins: Sequence[int], fft_size: int) -> None:
    """Refuse a list of subcarriers that is empty, repeats itself or leaves the FFT."""
    low, high = -(fft_size // 2), (fft_size - 1) // 2
    if not bins:
        raise InputError(f"{key} is empty. List at least one subcarrier.")
    for subcarrier, times in Counter(bins).items():
        if not low <= subcarrier <= high:
            raise InputError(
                f"{key} holds {subcarrier}, but an FFT of {fft_size} has bins {low} to {high}. "
                "Count from DC, with negative numbers below it."
            )
        if times > 1:
            raise InputError(f"{key} holds {subcarrier} more than once. List each subcarrier once.")
