"""Which reader a file gets."""

from testbed.errors import argument
from testbed.recordings.formats import (
    archives,
    bare,
    baseband,
    blue,
    digital_rf,
    gnu_radio,
    hdf5,
    matlab4,
    matlab5,
    numpy_files,
    rs_iq_tar,
    rs_waveform,
    sdrangel,
    sigmf_archive,
    sigmf_pair,
    text_columns,
    text_rows,
    wav,
)
from testbed.recordings.formats.request import Request
from testbed.recordings.recording import Recording

# The first that recognises a file reads it.
FORMATS = (
    gnu_radio,
    numpy_files,
    wav,
    digital_rf,
    hdf5,
    matlab5,
    baseband,
    blue,
    rs_waveform,
    sdrangel,
    matlab4,
    text_rows,
    text_columns,
    bare,
)

# A file with such a name has a header; without it, it is damaged, and not bare samples.
HEADED_SUFFIXES = (
    *(".npy", ".npz", ".mat", ".h5", ".hdf5", ".wav", ".rf64"),
    *(".bb", ".blue", ".wv", ".sdriq"),
)


def read_file(request: Request) -> Recording:
    """Read a file, or what is packed in it. With bytes to skip, its own header is not read."""
    head = request.data.read(0, 4096)
    if not head:
        raise request.refusal("the file is empty")
    if head.startswith(b"version https://git-lfs"):
        raise request.refusal("this is a Git LFS pointer; fetch the file with `git lfs pull`")
    if request.skip_bytes is None and sigmf_pair.recognises(request, head):
        return sigmf_pair.read(request)
    request = archives.decompressed(request)
    if (members := archives.members_of(request)) is not None:
        if sigmf_archive.holds_sigmf(request, members):
            return sigmf_archive.read(request, members)
        if description := rs_iq_tar.description_in(members):
            return rs_iq_tar.read(request, members, description)
        if not numpy_files.is_npz(request, members):
            request = archives.only_member(request, members)
    head, suffix = request.data.read(0, 4096), request.name.suffix.lower()
    if request.skip_bytes is not None:
        return bare.read(request)
    reader = next(reader for reader in FORMATS if reader.recognises(request, head))
    if reader is bare and suffix in HEADED_SUFFIXES and request.datatype is None:
        raise request.refusal(
            f"it does not begin as a {suffix} file does; if it holds bare samples, give "
            f"{argument('format')}"
            + ", and if it is from Octave, save it with -v7"
            * (suffix == ".mat")
        )
    recording: Recording = reader.read(request)
    return recording
