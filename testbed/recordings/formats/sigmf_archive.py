"""SigMF archives: a tar file, perhaps compressed, or a zip file."""

import posixpath

from testbed.errors import argument
from testbed.recordings.formats.archives import Members, account_for
from testbed.recordings.formats.request import Request, quoted_names
from testbed.recordings.formats.sigmf_metadata import parse_metadata
from testbed.recordings.formats.sigmf_pair import DATA, META, dataset_name, read_dataset
from testbed.recordings.recording import Recording
from testbed.text import shown
from testbed.text.documents import MAX_JSON_BYTES, parse_json

SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")


def holds_sigmf(request: Request, members: Members) -> bool:
    """Say whether an archive is SigMF's, by its name or by its members."""
    return request.path.name.lower().endswith(SUFFIXES) or any(
        name.lower().endswith(META) for name in members
    )


def read(request: Request, members: Members) -> Recording:
    """Read the archive's only recording, or the one that --variable names."""
    meta = _chosen(request, members)
    size, load = members[meta]
    if size > MAX_JSON_BYTES:
        raise request.refusal(f"its metadata is over the limit of {MAX_JSON_BYTES >> 20} MiB")
    metadata = parse_metadata(request, parse_json(load().read(0, size), request.path))
    names = [meta[: -len(META)] + DATA]
    if dataset := dataset_name(request, metadata):
        names.insert(0, posixpath.normpath(posixpath.join(posixpath.dirname(meta), dataset)))
    name = next((name for name in names if name in members), None)
    if name is None:
        raise request.refusal(f"the archive lacks {shown(names[0])}, which holds the samples")
    account_for(request, members, meta, name)
    return read_dataset(request, metadata, members[name][1](), name, "SigMF archive")


def _chosen(request: Request, members: Members) -> str:
    # macOS adds a hidden ._ twin of every file.
    metas = [
        name
        for name in members
        if name.lower().endswith(META) and not posixpath.basename(name).startswith("._")
    ]
    if not metas:
        raise request.refusal(f"the archive holds no {META} file; unpack it and name the IQ file")
    stems = [name[: -len(META)] for name in metas]
    chosen = [
        name
        for name, stem in zip(metas, stems, strict=True)
        if len(metas) == 1 or request.variable in (stem, posixpath.basename(stem))
    ]
    if len(chosen) != 1:
        raise request.refusal(
            f"the archive holds {len(metas)} recordings; choose with {argument('variable')}: "
            f"{quoted_names(stems)}"
        )
    return chosen[0]
