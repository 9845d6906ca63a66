"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.released import surface

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def takes_the_same_calls(before, now):
    """Old parameters keep their places and defaults, or gain one. New ones have a default."""

    def bare(parameter):
        return parameter.lstrip("*").partition("=")[0]

    current = {bare(one): one for one in now}
    placed = [[bare(one) for one in side if one[0] != "*"] for side in (before, now)]
    return (
        placed[1][: len(placed[0])] == placed[0]
        and all(bare(one) in current for one in before)
        and all(
            one.partition("=")[2] in ("", current[bare(one)].partition("=")[2]) for one in before
        )
        and all("=" in one for one in now if bare(one) not in map(bare, before))
    )


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        (["a=1", "b=2", "c=3", "*d=4"], True),
        (["b=2", "a", "*c=3"], False),
        (["a", "*b=2", "*c=3"], False),
        (["a", "b=5", "*c=3"], False),
        (["a", "b=2"], False),
        (["a", "b=2", "*c=3", "*d"], False),
    ],
)
def test_what_counts_as_a_break(now, kept):
    assert takes_the_same_calls(["a", "b=2", "*c=3"], now) == kept


@each_release
def test_names_and_parameters(release):
    before = release["names"]
    now = surface.names(dict.fromkeys(key.partition(":")[0] for key in before))
    assert [key for key in before if key not in now] == []
    assert {k: now[k] for k in before if not takes_the_same_calls(before[k], now[k])} == {}


@each_release
def test_options(release):
    now = surface.options()
    assert {key: now.get(key) for key in release["options"]} == release["options"]


@each_release
def test_json_keys(release, tmp_path):
    now = surface.json_keys(tmp_path)
    assert {name: set(keys) - set(now[name]) for name, keys in release["json_keys"].items()} == {
        name: set() for name in now
    }
