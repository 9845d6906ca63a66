"""What an instrument should answer once it has taken some commands.

In SCPI, "HEADER word" is read back by "HEADER?". So the queries for a modulation's state, source
and shape follow from the commands that set them, in any dialect and in a user's own words.
"""

import contextlib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from instruments.generator.settings import Commands

ReadBack = float | str

_SYNONYMS = {"FIX": "CW", "LF": "INT"}
_OPTIONAL_NODES = {"LEV", "IMM", "AMP", "STA", "ALL"}
_SELECTING_NODES = {"SOU", "FUN", "SHA", "TYP"}
_NOISE = {"NOI", "PRN"}


@dataclass(frozen=True)
class State:
    """A query, and its right reply. With None for that, it is only noted and watched."""

    query: str
    wanted: ReadBack | None

    def understands(self, found: ReadBack) -> bool:
        """Whether the reply is of the kind wanted, a number or a word."""
        if isinstance(found, float):
            return not isinstance(self.wanted, str)
        return not isinstance(self.wanted, float) and bool(re.fullmatch(r"[A-Z][\w,]*", found))

    def accepts(self, found: ReadBack) -> bool:
        """Whether the reply is right, in its long or its short form."""
        if isinstance(found, str) and isinstance(self.wanted, str):
            return [_stem(word) for word in found.split(",")] == [_stem(self.wanted)]
        return self.wanted in (None, found)


def reading(text: str) -> ReadBack:
    """Return a reply or a parameter as a number, with ON and OFF as 1 and 0, or else as text."""
    text = text.strip(' "').upper()
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float({"ON": "1", "OFF": "0"}.get(text, text))):
            return number
    return text


def modulation_states(steps: Iterable[str]) -> dict[str, State]:
    """Return the switches, sources and shapes that `steps` leave set, by what each controls.

    >>> modulation_states([":FM1:SOURce INT", "FM:DEV {value}", "FM:INT:FREQ 400"])
    {'FM:SOU': State(query=':FM1:SOURce?', wanted='INT')}
    """
    return {
        subject: state
        for subject, state in _states(steps).items()
        if state.wanted in (0, 1)
        or (subject.rpartition(":")[2] in _SELECTING_NODES and str(state.wanted).isalnum())
    }


def noise_states(on: Iterable[str], off: Iterable[str]) -> dict[str, State]:
    """Return what `on` sets. If it has no switch of its own, those of `off` must be on."""
    states = modulation_states(on)
    if not any(state.wanted == 1 for state in states.values()):
        for subject, state in modulation_states(off).items():
            if state.query.upper().endswith(("STAT?", "STATE?")):
                states[subject] = State(state.query, 1.0)
    return states


def shows_noise(states: Mapping[str, State]) -> bool:
    """Whether these include a switch that is on, and noise as the source or the source's shape."""
    words = {key: _stem(str(state.wanted)) for key, state in states.items()}
    sources = {word for key, word in words.items() if key.endswith("SOU")}
    noise = _NOISE & (set(words.values()) if "INT" in sources else sources)
    return bool(noise) and any(state.wanted == 1 for state in states.values())


def conditions(commands: Commands) -> dict[str, State]:
    """Return `commands.conditions`. An offset, unit or mode that the user sets may be anything."""
    own = _states((*commands.setup, *commands.frequency, *commands.level))
    return {
        subject: State(state.query, None) if subject in own and ":" in subject else state
        for subject, state in _states(commands.conditions or ()).items()
    }


def _states(steps: Iterable[str]) -> dict[str, State]:
    parts = (step.partition(" ") for step in steps)
    return {_subject(head): State(f"{head}?", reading(word)) for head, _, word in parts if word}


def _subject(header: str) -> str:
    """The same for every spelling of a header. A modulation's switch is its bare name, as "AM"."""
    first, *rest = map(_stem, header.strip(":").split(":"))
    nodes = [first] * (first != "SOU") + [node for node in rest if node not in _OPTIONAL_NODES]
    return ":".join(nodes)


def _stem(mnemonic: str) -> str:
    letters = mnemonic.rstrip("0123456789")
    suffix = mnemonic.removeprefix(letters)
    stem = letters.upper()[:3]
    return _SYNONYMS.get(stem, stem) + ("" if suffix == "1" else suffix)
