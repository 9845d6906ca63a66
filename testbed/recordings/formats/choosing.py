"""Which of a file's arrays is the signal. Whatever else could be is named to the user."""

import re
from collections import defaultdict
from collections.abc import Sequence

from testbed.errors import argument
from testbed.recordings.formats.arrays import Variable
from testbed.recordings.formats.iq_parts import TIME_NAME, iq_pairs, polar_pair
from testbed.recordings.formats.request import Request, quoted_names
from testbed.text import shown

Choice = tuple[Variable, ...]
"""One array, or two real vectors."""

# Beside an array so many times as long, another is a preamble, a pilot sequence or a setting.
_DWARFED = 16
_SENT = re.compile(r"(?<![a-z])(?i:tx|transmit|sent|ref)|T[xX]")
_INDEX = re.compile(r"\{\d+\}|\(\d+\)")
_KEYSIGHT_CHANNEL = re.compile(r"Y\d+(_\d+)?")


def choose(request: Request, variables: Sequence[Variable]) -> list[Choice]:
    """Return the signal's arrays: one choice, or one for each channel or buffer."""
    if not request.variable:
        return _evident(request, variables)
    wanted = str(request.variable)
    names = [wanted] if any(v.name == wanted for v in variables) else wanted.split(",")
    found = [_called(name.strip(), variables) for name in names]
    if len(found) == 1 and len(found[0]) > 1:
        return _evident(request, found[0])
    if len(found) > 2 or any(len(matches) != 1 for matches in found):
        raise request.refusal(
            f"{argument('variable')} {shown(wanted)} should name one of its numeric arrays, or "
            f"two as I,Q; they are {quoted_names([v.name for v in _longest_first(variables)])}"
        )
    return [tuple(matches[0] for matches in found)]


def _called(name: str, variables: Sequence[Variable]) -> list[Variable]:
    """Return the array of this name, else those within it, else those whose last name it is."""
    for pattern in (r"{}", r"{}[.({{].*", r".*\.{}"):
        wanted = re.compile(pattern.format(re.escape(name.strip("/").replace("/", "."))))
        if found := [v for v in variables if wanted.fullmatch(v.name.replace("/", "."))]:
            return found
    return []


def _longest_first(variables: Sequence[Variable]) -> list[Variable]:
    return sorted(variables, key=lambda variable: -variable.size)


def _evident(request: Request, variables: Sequence[Variable]) -> list[Choice]:
    arrays = [variable for variable in variables if variable.size > 1] or list(variables)
    if not arrays:
        unread = "".join(f"; {text}" for text in request.warnings)
        raise request.refusal(
            f"it holds no numeric array{unread}; save the samples as a complex vector"
        )
    if len(arrays) == 1:
        return [(arrays[0],)]
    groups = sorted(_candidates(arrays), key=lambda group: -_length(group))
    if not groups or not (taken := _plain(request, groups)):
        raise request.refusal(_several(arrays, groups))
    used = {variable.name for choice in taken for variable in choice}
    could_be = {variable.name for group in groups for choice in group for variable in choice}
    others = [
        variable.name
        for variable in _longest_first(arrays)
        if variable.name not in used
        and (variable.name in could_be or variable.size >= _length(taken))
        and (variable.is_complex or not TIME_NAME.search(_parted(variable.name)[1]))
    ]
    if others:
        request.warn(
            f"{shown(_name(taken))} is read, and not {quoted_names(others)}; "
            f"{argument('variable')} chooses another"
        )
    return taken


def _plain(request: Request, groups: list[list[Choice]]) -> list[Choice] | None:
    """Return the longest candidate, if no other can compete with it."""
    first, *others = groups
    rivals = [group for group in others if _DWARFED * _length(group) > _length(first)]
    # An array at the top level comes before those that are put away in structs.
    if not re.search(r"[./{]", _name(first)):
        rivals = [group for group in rivals if not re.search(r"[./{]", _name(group))]
    if rivals or (others and _SENT.search(_name(first))):
        return None
    is_cells = len(first) > 1 and _INDEX.search(_name(first))
    return None if is_cells and request.join != "cells" and request.channel is None else first


def _candidates(arrays: Sequence[Variable]) -> list[list[Choice]]:
    """Return what could be the signal. The channels or buffers of one signal are one candidate."""
    scopes: dict[str, list[Variable]] = defaultdict(list)
    families: dict[str, list[Choice]] = defaultdict(list)
    for variable in arrays:
        if not variable.is_complex and len(variable.axes) < 2:
            scopes[_parted(variable.name)[0]].append(variable)
        elif variable.is_complex:
            is_channel = _KEYSIGHT_CHANNEL.fullmatch(variable.name)
            family = _INDEX.sub("{}", variable.name)
            families["Y{}" if is_channel else family].append((variable,))
    groups: list[list[Choice]] = list(families.values())
    for reals in scopes.values():
        names = [_parted(variable.name)[1] for variable in reals]
        places = iq_pairs(names) or polar_pair(names)
        pairs: list[Choice] = [
            (reals[i], reals[q]) for i, q in zip(*[iter(places)] * 2, strict=True)
        ]
        groups += [pairs] * bool(pairs)
    # Real arrays whose names say nothing count only if there is nothing better, or far shorter.
    shortest = _DWARFED * max(map(_length, groups), default=0)
    longest = max(variable.size for variable in arrays)
    large = [v for v in arrays if not v.is_complex and _DWARFED * v.size > longest]
    if groups and not any(len(v.axes) == 2 and v.size > 2 * shortest for v in large):
        return groups
    if len(large) > 2 or any(len(v.axes) > 1 for v in large):
        large = [v for v in large if not TIME_NAME.search(_parted(v.name)[1])]
    if len(large) == 2 and large[0].axes == large[1].axes == (longest,):
        return [*groups, [tuple(large)]]
    return groups + [[(v,)] for v in large if len(large) == 1 or min(v.axes, default=0) == 2]


def _several(arrays: Sequence[Variable], groups: list[list[Choice]]) -> str:
    choices = [choice for group in groups for choice in group]
    choices = choices if len(choices) > 1 else [(v,) for v in _longest_first(arrays)]
    listed = [f"{shown(_name([choice]))} of {choice[0].size:,}" for choice in choices[:8]]
    example = next((c for c in choices if not _SENT.search(_name([c]))), choices[0])
    how = f"choose one as with {argument('variable', _name([example]))}"
    if len(example) == 1 and not example[0].is_complex and len(example[0].axes) < 2:
        how = f"name I and Q with {argument('variable', 'I,Q')}"
    if groups and len(groups[0]) > 1 and _INDEX.search(_name(groups[0])):
        how += f", or if they are successive buffers, give {argument('join', 'cells')}"
    more = ", ..." * (len(choices) > 8)
    return f"several arrays could be the samples ({', '.join(listed)}{more} values); {how}"


def _length(group: Sequence[Choice]) -> int:
    return max(choice[0].size for choice in group)


def _name(group: Sequence[Choice]) -> str:
    return ",".join(variable.name for variable in group[0])


def _parted(name: str) -> tuple[str, str]:
    """Return the struct or group that holds an array, and its name there."""
    scope, _, last = name.replace("/", ".").rpartition(".")
    return scope, last
