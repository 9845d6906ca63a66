from concurrent.futures import ThreadPoolExecutor

import pytest

from testbed.errors import TestbedError
from testbed.files import draft_of, write_whole


def test_a_failed_write_names_the_file_and_leaves_nothing(tmp_path):
    (tmp_path / "x.png").mkdir()
    with pytest.raises(TestbedError, match=r"cannot write .*x\.png:"):
        write_whole(tmp_path / "x.png", b"new")
    assert [path.name for path in tmp_path.iterdir()] == ["x.png"]


def test_a_killed_writers_draft_is_cleared(tmp_path):
    draft_of(tmp_path / "x").write_bytes(b"a longer, unfinished text")
    write_whole(tmp_path / "x", b"new")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("x", b"new")]


def test_a_draft_that_is_a_link_is_not_followed(tmp_path):
    (tmp_path / "theirs").write_text("kept")
    draft_of(tmp_path / "x").symlink_to(tmp_path / "theirs")
    with pytest.raises(TestbedError, match="cannot write"):
        write_whole(tmp_path / "x", b"new")
    assert (tmp_path / "theirs").read_text() == "kept"


def test_writers_of_one_file_take_turns(tmp_path):
    contents = [bytes([letter]) * 200_000 for letter in range(4)]

    def write_and_read(content):
        return write_whole(tmp_path / "x", content).read_bytes()

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, contents * 10)) <= set(contents)
    assert [path.name for path in tmp_path.iterdir()] == ["x"]
