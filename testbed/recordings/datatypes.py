"""Sample types, named as SigMF names them."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.text import shown

# What UHD, SoapySDR, GNU Radio, numpy, bladeRF and file names call them. URH counts the bits of
# I and Q together.
ALIASES = {
    **dict.fromkeys(("cfile", "fc32", "complex64", "complex"), "cf32"),
    **dict.fromkeys(("fc64", "complex128"), "cf64"),
    **dict.fromkeys(("cs32", "sc32"), "ci32"),
    **dict.fromkeys(("cs16", "sc16", "sc16q11", "complex32s"), "ci16"),
    **dict.fromkeys(("cs8", "sc8", "sc8q7", "complex16s"), "ci8"),
    **{"complex16u": "cu8", "complex32u": "cu16"},
}
_NAME = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:[_-]?([lb])e)?")


@dataclass(frozen=True)
class Datatype:
    """How one sample is stored: one or two numbers of `bits` bits, of kind "f", "i" or "u"."""

    is_complex: bool
    kind: str
    bits: int
    big_endian: bool = False

    @property
    def name(self) -> str:
        """The SigMF name, such as ci16_le."""
        order = "" if self.bits == 8 else "_be" if self.big_endian else "_le"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{self.bits}{order}"

    @property
    def part(self) -> np.dtype[Any]:
        """The numpy type of I or Q. Integers of 24 bits are widened to 32."""
        size = 4 if self.bits == 24 else self.bits // 8
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{size}")

    @property
    def parts(self) -> int:
        """How many numbers make a sample."""
        return 2 if self.is_complex else 1

    @property
    def size_bytes(self) -> int:
        """The size of a sample."""
        return self.parts * self.bits // 8

    @property
    def centre(self) -> float:
        """The stored value that means zero: 127.5 for cu8."""
        return self.full_scale - 0.5 if self.kind == "u" and self.bits < 64 else 0.0

    @property
    def full_scale(self) -> float:
        """Half the range of an integer type; 1 for a float, or for integers too wide to mean it."""
        return 1.0 if self.kind == "f" or self.bits == 64 else 2.0 ** (self.bits - 1)


def datatype_named(name: object) -> Datatype:
    """Return the type that has this SigMF name or alias. Byte order defaults to little-endian.

    >>> datatype_named("SC16").name
    'ci16_le'
    """
    word = name.strip().lower() if isinstance(name, str) else ""
    base, mark, order = word.partition("_")
    found = _NAME.fullmatch(ALIASES.get(base, base) + mark + order)
    if not found:
        raise InputError(
            f"{shown(name)} is not a sample type; choose from cf32_le, cf64_le, ci16_le, ci32_le, "
            "cu16_le, ci8 and cu8, or write _be for big-endian"
        )
    return Datatype(found[1] == "c", found[2][0], int(found[2][1:]), found[3] == "b")


def datatype_of(dtype: np.dtype[Any]) -> Datatype | None:
    """Return the type of a numpy array's elements, if they can be samples."""
    big_endian = dtype.str[0] == ">"
    if dtype.kind == "c" and dtype.itemsize <= 16:
        return Datatype(True, "f", dtype.itemsize * 4, big_endian)
    if dtype.kind in "fiu" and dtype.itemsize <= 8:
        return Datatype(False, dtype.kind, dtype.itemsize * 8, big_endian)
    return None


def record_type(dtype: np.dtype[Any]) -> Datatype | None:
    """Return the complex type of records of I then Q, such as [("re", "<i2"), ("im", "<i2")]."""
    names = tuple(name.lower() for name in dtype.names or ())
    if names not in (("re", "im"), ("real", "imag"), ("i", "q"), ("r", "i")):
        return None
    part = datatype_of(dtype[0]) if dtype[0] == dtype[1] else None
    return replace(part, is_complex=True) if part and not part.is_complex else None
