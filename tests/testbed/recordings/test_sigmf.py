import json
import pickle
import tarfile

import numpy as np
import pytest
import sigmf as sigmf_library

from testbed.errors import InputError
from testbed.recordings import checksums, open_recording
from tests.testbed.recordings.savers import archive_members, capture, metadata, put, sigmf, tar

SAMPLES = capture().astype("<c8")


def opened(folder, document, **options):
    return open_recording(sigmf(folder, SAMPLES, document), **options)


def test_the_logo_reads_as_the_sigmf_library_reads_it(recordings):
    path = recordings / "formats" / "sigmf_logo.sigmf-meta"
    expected = sigmf_library.fromfile(path).read_samples()
    both, right = open_recording(path), open_recording(path, channel=1)
    assert np.array_equal(both.read(), expected @ [1, 1j])
    assert np.array_equal(right.read(), expected[:, 1])
    assert (both.sample_rate_hz, both.channel_count) == (48000, 2)
    assert "--channel" in both.warnings[0]


def test_an_archive_made_by_the_sigmf_library_is_read(tmp_path):
    sigmf_library.fromfile(sigmf(tmp_path, SAMPLES, name="a")).archive(str(tmp_path / "b.sigmf"))
    assert np.array_equal(open_recording(tmp_path / "b.sigmf").read(), SAMPLES)


@pytest.mark.parametrize(
    ("document", "warning"),
    [
        (metadata(captures=[{"frequency": 1e9, "length": 300}]), "core:sample_start"),
        (metadata(version=None), "core:version"),
        (metadata("CF32"), "read as cf32_le"),
        ({"Global": {"Core:DataType": "cf32_le", "sample_rate": "2 MS/s"}}, "is read as core:"),
        (metadata(sample_rate=0), "as its sample rate"),
        (metadata(captures=[{"sample_start": 0, "sample_rate": 2e6}]), "belongs in global"),
        (metadata(captures=[{"sample_start": 0}, {"sample_start": 999}]), "cut short"),
        (metadata(dataset="renamed.sigmf-data"), "which is missing"),
        (metadata(extensions=[{"name": "x", "version": "1", "optional": False}]), "essential"),
    ],
)
def test_harmless_faults_of_metadata_are_warned_of(tmp_path, document, warning):
    recording = opened(tmp_path, document)
    assert np.array_equal(recording.read(), SAMPLES)
    assert warning in " ".join(recording.warnings)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ([1], "JSON object"),
        ({"captures": []}, "global"),
        (metadata(None), "--format"),
        (metadata("ci12_le"), "not a sample type"),
        (metadata(num_channels=0), "0 channels"),
        (metadata(samplerate=1e6), "did you mean core:sample_rate"),
        (metadata(captures=[{"sample_start": 0, "header_byte": 4}]), "core:header_bytes?"),
        (metadata(captures=[{"sample_start": 0, "header_bytes": -8}]), "whole number"),
        (metadata(captures=[{"header_bytes": 8}, {"header_bytes": 8}]), "no core:sample_start"),
        (metadata(captures=[{"sample_start": 5, "sample_rate": 1e6}]), "changes within"),
        (metadata(header_bytes=8), "belongs in a capture"),
        (metadata(sha512="0" * 128), "take.1.v2.sigmf-data' does not match its checksum"),
        (metadata(sha512="abc"), "cannot be the checksum"),
        ({"global": {"core:datatype": "cf32_le", "testbed:format_version": 2}}, "newer"),
    ],
)
def test_faults_that_could_change_the_samples_are_refused(tmp_path, document, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, document)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_metadata_may_be_saved_in_any_encoding(tmp_path, encoding):
    path = sigmf(tmp_path, SAMPLES)
    document = metadata(sample_rate="7,68 MHz", description="café")
    text = json.dumps(document, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    assert open_recording(put(path, text.encode(encoding))).sample_rate_hz == 7.68e6


def test_global_index_and_retuning_mark_gaps(tmp_path):
    captures = [
        {"sample_start": 0, "global_index": 1000, "frequency": 1e9},
        {"sample_start": 50, "global_index": 1050},
        {"sample_start": 100, "global_index": 1107},
        {"sample_start": 150},
        {"sample_start": 200, "global_index": 1207, "frequency": 2e9},
        {"sample_start": 250, "global_index": 0},
    ]
    recording = opened(tmp_path, metadata(captures=captures))
    assert (recording.gaps, recording.gap_lengths) == ((100, 200, 250), (7, None, None))
    assert recording.carrier_hz == 1e9
    assert np.array_equal(recording.read(), SAMPLES)


def test_sample_start_counts_from_core_offset(tmp_path):
    captures = [{"sample_start": 5000}, {"sample_start": 5100, "global_index": 5103}]
    recording = opened(tmp_path, metadata(captures=captures, offset=5000))
    assert (recording.sample_count, recording.gaps, recording.gap_lengths) == (300, (100,), (3,))


def test_the_files_own_rate_and_type_come_before_the_options(tmp_path):
    recording = opened(tmp_path, metadata(), rate_hz=1e6, format="ci16_le")
    assert (recording.sample_rate_hz, recording.datatype) == (2e6, "cf32_le")
    assert ["is not used" in text for text in recording.warnings] == [True, True]
    assert opened(tmp_path, metadata(sample_rate=None), rate_hz=1e6).sample_rate_hz == 1e6


def test_of_several_channels_the_first_is_read_with_a_warning(tmp_path):
    recording = opened(tmp_path, metadata(num_channels=2))
    assert np.array_equal(recording.read(), SAMPLES[::2])
    assert "--channel" in recording.warnings[0]
    with pytest.raises(InputError, match="no channel 2"):
        opened(tmp_path, metadata(num_channels=2), channel=2)


def test_half_a_pair_is_explained(tmp_path):
    meta = sigmf(tmp_path, SAMPLES)
    data = meta.with_suffix(".sigmf-data")
    assert open_recording(meta.with_suffix("")).sample_count == 300
    meta.rename(tmp_path / "b.sigmf-meta")
    with pytest.raises(InputError, match="missing"):
        open_recording(tmp_path / "b.sigmf-meta")
    with pytest.raises(InputError, match=r"missing.*--format"):
        open_recording(data)
    assert np.array_equal(open_recording(data, format="cf32_le").read(), SAMPLES)


def test_the_checksum_is_verified_once(tmp_path, monkeypatch):
    calls, checksum = [], checksums.checksum
    monkeypatch.setattr(checksums, "checksum", lambda data: calls.append(1) or checksum(data))
    recording = open_recording(tar(tmp_path / "a.sigmf", archive_members(SAMPLES)))
    pickle.loads(pickle.dumps(recording)).read()
    assert len(calls) == 1


@pytest.mark.parametrize(
    "name", ["../secret", "{top}/secret", "..\\secret", "C:secret", "link", "up/secret", "a\0b"]
)
def test_core_dataset_cannot_reach_outside_its_folder(tmp_path, name):
    put(tmp_path / "secret", SAMPLES)
    folder = tmp_path / "inner"
    folder.mkdir()
    (folder / "link").symlink_to(tmp_path / "secret")
    (folder / "up").symlink_to(tmp_path)
    with pytest.raises(InputError, match="outside"):
        opened(folder, metadata(dataset=name.format(top=tmp_path)))


@pytest.mark.parametrize("kind", ["../x", "/x", tarfile.SYMTYPE, tarfile.LNKTYPE, "dataset"])
def test_an_archive_cannot_reach_outside_itself(tmp_path, kind):
    secret = put(tmp_path / "secret", SAMPLES)
    members = archive_members(SAMPLES, dataset="../secret" if kind == "dataset" else None)
    if isinstance(kind, bytes):
        link = members["a/a.sigmf-data"] = tarfile.TarInfo("a/a.sigmf-data")
        link.type, link.linkname = kind, str(secret)
    else:
        members[kind] = b"text"
    with pytest.raises(InputError, match="outside"):
        open_recording(tar(tmp_path / "a.sigmf", members))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.sigmf", "secret"]


def test_an_archive_of_several_recordings_needs_a_choice(tmp_path):
    second = {name.replace("a/a", "b/b"): v for name, v in archive_members(-SAMPLES).items()}
    members = archive_members(SAMPLES) | second | {"a/._a.sigmf-meta": b"\0\5"}
    path = tar(tmp_path / "two.sigmf", members)
    with pytest.raises(InputError, match=r"2 recordings.*--variable"):
        open_recording(path)
    assert np.array_equal(open_recording(path, variable="b").read(), -SAMPLES)
