"""Print docs/reference.md, from the docstrings of the names meant for users: `make reference`."""

import importlib
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

# Each section's names, by the module from which a user imports them.
SECTIONS = {
    "The front door": {"testbed": "process simulate twin measure_oscillator"},
    "Results": {
        "analysis.api.result": "Reportable",
        "analysis.api.scores": "Scored",
        "analysis.api.process_results": "ProcessResult ProcessBatch",
        "analysis.api.simulate_results": "SimulationResult SimulatedPoint",
        "analysis.api.twin": "TwinResult",
        "analysis.api.oscillator": "OscillatorResult",
        "analysis.scoring.frame_view": "FrameView",
        "analysis.counts": "Counts",
        "analysis.intervals": "Interval",
    },
    "Recordings": {
        "testbed": "open_recording write_recording Recording",
        "testbed.recordings": "from_array resampled find_recordings measure_levels explain_absence",
    },
    "Waveforms": {"testbed": "load_waveform Waveform", "testbed.waveform": "FrameFormat"},
    "The link model": {
        "testbed": "Link propagate FreeRunning Locked",
        "testbed.link": "Propagation Tabulated PoleZero Spur tr38803 oscillator_from_description "
        "FlickerFm Channel rayleigh Filter Butterworth Fir IqImbalance Amplifier Converter Bursts "
        "Measured",
    },
    "The receiver and the estimators": {
        "testbed": "receive estimate estimate_phase_noise Observation Estimate",
        "testbed.receiver": "ReceivedFrame Reception Symbols",
        "testbed.estimators": "bayesian_bound",
    },
    "Radios and campaigns": {
        "instruments.bench": "Bench BenchSettings",
        "instruments.emulators.bench": "emulated_bench",
        "experiments.campaign": "load_campaign run_campaign",
        "analysis.campaigns": "open_campaign read_results reprocess",
        "analysis.report": "build_report",
    },
    "Errors": {"testbed": "TestbedError InputError"},
}
# Results are returned, never imported or built, so their modules are not named.
_RETURNED = "Results"
_OPENING = """# Python reference

<!-- Made from the docstrings by `make reference`. -->

[The Python page](python.md) has a worked example. Shapes are in S symbols, Nc samples an FFT, and
D data, K pilot and U used subcarriers. CFO and SFO are the carrier and sampling frequency offsets.
Other names in a module's `__all__` stay importable; everything else may change.
"""


def page() -> str:
    """Return the whole page."""
    listed = {title: " ".join(modules.values()).split() for title, modules in SECTIONS.items()}
    index = [f"| {title} | {', '.join(map(_link, names))} |" for title, names in listed.items()]
    parts = [_OPENING, "\n".join(["| Topic | Names |", "|---|---|", *index, ""])]
    for title, modules in SECTIONS.items():
        parts.append(f"## {title}\n")
        for module, names in modules.items():
            for name in names.split():
                value = getattr(importlib.import_module(module), name)
                parts += _entry(name, value, "" if title == _RETURNED else module)
    return "\n".join(parts)


def _link(name: str) -> str:
    return f"[`{name}`](#{_heading(name).lower().replace(' ', '-')})"


def _heading(name: str) -> str:
    """Anchors ignore case, so a class is told from a function of its name."""
    return f"class {name}" if name[0].isupper() else name


def _entry(name: str, value: Any, module: str) -> Iterator[str]:
    yield f"### {_heading(name)}\n"
    if module:
        is_built = not inspect.isclass(value) or not (
            inspect.isabstract(value)
            or issubclass(value, Exception)
            or hasattr(value, "model_fields")
        )
        yield f"`{module}.{name}{_parameters(value) if is_built else ''}`\n"
    elif bases := [
        base.__name__ for base in value.__mro__[1:] if base.__name__ in ("Scored", "Reportable")
    ]:
        yield f"It also has the members of {' and '.join(map(_link, bases))}.\n"
    yield _markdown(value.__doc__)
    if inspect.isclass(value) and (members := list(_members(value))):
        yield "\n".join([*members, ""])


def _members(cls: type) -> Iterator[str]:
    """Yield a line for each documented field, method and property that the class itself defines."""
    source = inspect.getsource(cls)
    for name, comment, text in re.findall(
        r'^    (\w+): [^#\n]*(?:# (.*))?(?:\n    """(.*)""")?', source, re.M
    ):
        if (
            (comment or text)
            and name[0] != "_"
            and name in getattr(cls, "__dataclass_fields__", ())
        ):
            yield f"- `{name}`: {comment or text}"
    for name, member in vars(cls).items():
        is_property = isinstance(member, property | cached_property)
        if name[0] != "_" and (is_property or inspect.isfunction(member)) and member.__doc__:
            text = " ".join(inspect.cleandoc(member.__doc__).split(">>>")[0].split())
            yield f"- `{name}{'' if is_property else _parameters(member)}`: {text}"


def _parameters(function: Any) -> str:
    shown = []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        plain = isinstance(one.default, int | float | complex | str | tuple | None)
        default = "" if one.default is one.empty else f"={one.default!r}" if plain else "=..."
        shown += [f"{'**' * (one.kind is one.VAR_KEYWORD)}{one.name}{default}"] * (
            one.name != "self"
        )
    return f"({', '.join(shown)})"


def _markdown(docstring: str) -> str:
    blocks = []
    for block in inspect.cleandoc(docstring).split("\n\n"):
        title, _, rest = block.partition("\n")
        if title == "Args:":
            block = re.sub(r"^    (\w+):", r"- `\1`:", re.sub(r"\n {8}", " ", rest), flags=re.M)
        elif title in ("Returns:", "Raises:"):
            block = f"**{title}** {' '.join(rest.split())}"
        elif block.startswith(">>>"):
            block = f"```pycon\n{block}\n```"
        blocks.append(block + "\n")
    return "\n".join(blocks)


if __name__ == "__main__":
    print(page(), end="")
