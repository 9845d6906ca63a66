"""One capture saved in every way, by other libraries or straight from each format's definition.

A saver takes a folder and whole-numbered complex samples within 8 bits. It returns the path, the
options needed to open it, and the stored value of 1.
"""

import hashlib
import io
import json
import struct
import tarfile
import zipfile
from functools import partial

import h5py
import numpy as np
import scipy.io
import scipy.io.wavfile

RATE_HZ = 2_000_000


def capture(count=300, seed=0):
    parts = np.random.default_rng(seed).normal(scale=25, size=(count, 2)).round().clip(-127, 127)
    return parts @ [1, 1j]


def pairs(samples, dtype):
    return np.stack([samples.real, samples.imag], -1).astype(dtype)


def put(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.tobytes())
    return path


def metadata(datatype="cf32_le", captures=None, **core):
    keys = {"datatype": datatype, "version": "1.2.0", "sample_rate": RATE_HZ} | core
    captures = [{"sample_start": 0}] if captures is None else captures
    return {
        "global": {f"core:{key}": value for key, value in keys.items() if value is not None},
        "captures": [{f"core:{key}": value for key, value in c.items()} for c in captures],
        "annotations": [],
    }


def sigmf(folder, content, document=None, name="take.1.v2"):
    put(folder / f"{name}.sigmf-data", content)
    return put(folder / f"{name}.sigmf-meta", json.dumps(document or metadata()).encode())


def tar(path, members, mode="w"):
    with tarfile.open(path, mode) as archive:
        for name, content in members.items():
            info = content if isinstance(content, tarfile.TarInfo) else tarfile.TarInfo(name)
            info.size = len(content) if isinstance(content, bytes) else 0
            archive.addfile(info, io.BytesIO(content) if info.size else None)
    return path


def archive_members(samples, **core):
    data = pairs(samples, "<f4").tobytes()
    document = metadata(sha512=hashlib.sha512(data).hexdigest(), **core)
    return {"a/a.sigmf-data": data, "a/a.sigmf-meta": json.dumps(document).encode()}


def gnu_radio_header(size, time_s=0.0, kind=5, item=8, is_complex=True, rate=RATE_HZ, hz=None):
    def entry(key, value):
        return b"\x09\x07\x02" + struct.pack(">H", len(key)) + key + value

    extras = (entry(b"rx_freq", struct.pack(">Bd", 4, hz)) if hz else b"") + b"\x06"
    fields = {
        b"version": struct.pack(">Bi", 3, 0),
        b"rx_rate": struct.pack(">Bd", 4, rate),
        b"rx_time": struct.pack(">BIBQBd", 12, 2, 11, 1_700_000_000 + int(time_s), 4, time_s % 1),
        b"size": struct.pack(">Bi", 3, item),
        b"type": struct.pack(">Bi", 3, kind),
        b"cplx": b"\x00" if is_complex else b"\x01",
        b"strt": struct.pack(">BQ", 11, 149 + len(extras)),
        b"bytes": struct.pack(">BQ", 11, size),
    }
    return b"".join(entry(*field) for field in fields.items()) + b"\x06" + extras


def chunk(name, body, size=None):
    return (
        name
        + struct.pack("<I", len(body) if size is None else size)
        + body
        + b"\0" * (len(body) % 2)
    )


def wav(data, bits=16, code=1, size=None, before=b"", after=b"", mark=b"RIFF", channels=2):
    row = channels * bits // 8
    layout = struct.pack("<HHIIHH", code, channels, RATE_HZ, RATE_HZ * row, row, bits)
    if code == 0xFFFE:
        layout += struct.pack("<HHIH14x", 22, bits, 3, 1)
    body = b"WAVE" + before + chunk(b"fmt ", layout) + chunk(b"data", data, size) + after
    return mark + struct.pack("<I", len(body)) + body


def mat73(path, arrays, **options):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file.create_dataset(name, data=array, **(options if array.size > 1 else {}))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def _stored(samples, name):
    """Return the samples as SigMF type `name`, and the stored value of 1."""
    kind, bits = name[1], int(name[2:].split("_")[0])
    dtype = f"{'>' if name.endswith('_be') else '<'}{kind}{bits // 8}"
    if kind == "f":
        return pairs(samples, dtype), 1
    factor = 2 ** (bits // 2 - 4)
    middle = 2 ** (bits - 1) * (1 + 1j) if kind == "u" else 0
    return pairs(samples * factor + middle, dtype), 2 ** (bits - 1) / factor


def _sigmf_type(name, folder, samples):
    stored, one = _stored(samples, name)
    return sigmf(folder, stored, metadata(name)), {}, one


def _bare(file_name, name, options, folder, samples):
    stored, one = _stored(samples, name)
    return put(folder / file_name, stored), options, one


def _sigmf_headers(folder, samples):
    data, half = pairs(samples, "<f4").tobytes(), len(samples) // 2
    put(folder / "raw.dat", b"abc" + data[: 8 * half] + b"defgh" + data[8 * half :] + b"end")
    captures = [{"sample_start": 0, "header_bytes": 3}, {"sample_start": half, "header_bytes": 5}]
    document = metadata(captures=captures, dataset="raw.dat", trailing_bytes=3)
    return put(folder / "raw.sigmf-meta", json.dumps(document).encode()), {}, 1


def _sigmf_channels(folder, samples):
    rows = np.stack([-samples, samples, 0 * samples], -1).astype("<c8")
    path = sigmf(folder, rows, metadata(num_channels=3)).with_suffix(".sigmf-data")
    return path, {"channel": 1}, 1


def _sigmf_tar(name, mode, folder, samples):
    return tar(folder / name, archive_members(samples), mode), {}, 1


def _sigmf_zip(folder, samples):
    with zipfile.ZipFile(folder / "a.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in archive_members(samples).items():
            archive.writestr(name, content)
    return folder / "a.sigmf.zip", {}, 1


def _gnu_radio(detached, folder, samples):
    data = pairs(samples, "<f4").tobytes()
    pieces = [data[start : start + 560] for start in range(0, len(data), 560)]
    headers = [gnu_radio_header(len(p), 70 * n / RATE_HZ) for n, p in enumerate(pieces)]
    if detached:
        put(folder / "g.dat.hdr", b"".join(headers))
        return put(folder / "g.dat", data), {}, 1
    return put(folder / "g.dat", b"".join(map(bytes.__add__, headers, pieces))), {}, 1


def _scipy_wav(dtype, offset, one, folder, samples):
    scipy.io.wavfile.write(folder / "a.wav", RATE_HZ, pairs(samples + offset, dtype))
    return folder / "a.wav", {}, one


def _wav24(folder, samples):
    data = pairs(samples * 256, "<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    content = wav(data, 24, 0xFFFE, before=chunk(b"auxi", bytes(165)), after=chunk(b"LIST", b"abc"))
    return put(folder / "a.wav", content), {}, 2**15


def _rf64(folder, samples):
    data = pairs(samples, "<i2").tobytes()
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), len(samples), 0))
    content = wav(data, size=2**32 - 1, before=sizes, after=chunk(b"LIST", b"abcd"), mark=b"RF64")
    return put(folder / "a.wav", content), {}, 2**15


def _npy(arrange, one, folder, samples):
    np.save(folder / "a.npy", arrange(samples))
    return folder / "a.npy", {}, one


def _npz(save, arrange, folder, samples):
    save(folder / "a.npz", **arrange(samples))
    return folder / "a.npz", {}, 1


def _mat(arrange, compress, one, folder, samples):
    scipy.io.savemat(folder / "a.mat", arrange(samples), do_compression=compress)
    return folder / "a.mat", {}, one


def _mat73(arrange, options, folder, samples):
    return mat73(folder / "a.mat", arrange(samples), **options), {}, 1


def _text(row, head, encoding, folder, samples):
    lines = [row.format(n=n, i=x.real / 8, q=x.imag / 8) for n, x in enumerate(samples)]
    text = "".join(lines)
    text = text.replace(".", ",") if "decimal commas" in head else text
    return put(folder / "a.csv", (head + text).encode(encoding)), {}, 8


_TYPES = [f"c{t}_{e}" for t in ("f64", "f32", "i32", "i16", "u16") for e in ("le", "be")]
_RECORD = [("re", "<i2"), ("im", "<i2")]
_NAMES = {"cfile": "cf32_le", "cf32": "cf32_le", "FC32": "cf32_le", "cs8": "ci8", "cu8": "cu8"}
_NAMES |= dict.fromkeys(("cs16", "sc16", "ci16"), "ci16_le")
_TEXTS = {
    "comma": ("{i:.4f},{q:.4f}\n", "", "ascii"),
    "trailing": ("{i:.4f}, {q:.4f}, \r\n", "I, Q,\r\n", "utf-8-sig"),
    "tab-utf16": ("{i:e}\t{q:e}\r\n", "Capture 7, 2.4 GHz\r\n\r\nI\tQ\r\n", "utf-16"),
    "space": ("  {i:9.4f} {q:9.4f}\n", "# real imag\n", "ascii"),
    "semicolon": ("{i:.4f};{q:.4f};\r", "Mesure à decimal commas\rI;Q\r", "cp1252"),
    "space-comma": ("{i:.4f} {q:.4f}\n", "with decimal commas\n", "ascii"),
    "quoted": ('"{i:.4f}","{q:.4f}"\n', "with decimal commas\n", "utf-16-le"),
    "swapped": ("{n},{q},{i}\n", "n,Q,I\n", "ascii"),
    "matlab": ("{i}{q:+}i\n", "", "ascii"),
    "numpy": (" ({i:.6e}{q:+.6e}j)\n", "", "ascii"),
    "complex-comma": ("{i:.4f}{q:+.4f}i\n", "with decimal commas\n", "ascii"),
    "pandas": ("{n},({i}{q:+}j)\n", ",0\n", "ascii"),
}

SAVERS = {
    **{f"sigmf-{name}": partial(_sigmf_type, name) for name in (*_TYPES, "ci8", "cu8")},
    "sigmf-headers": _sigmf_headers,
    "sigmf-channels": _sigmf_channels,
    "sigmf-tar": partial(_sigmf_tar, "a.sigmf", "w"),
    "sigmf-gz": partial(_sigmf_tar, "a.sigmf.gz", "w:gz"),
    "sigmf-zip": _sigmf_zip,
    **{f"bare-{end}": partial(_bare, f"é b.{end}", name, {}) for end, name in _NAMES.items()},
    "bare-format": partial(_bare, "usrp_samples.dat", "ci16_le", {"format": "ci16_le"}),
    "gqrx": partial(_bare, "gqrx_20240102_030405_433920000_2000000_fc.raw", "cf32_le", {}),
    "gnu-radio-inline": partial(_gnu_radio, False),
    "gnu-radio-detached": partial(_gnu_radio, True),
    "wav-u8": partial(_scipy_wav, "u1", 128 + 128j, 128),
    "wav-i16": partial(_scipy_wav, "<i2", 0, 2**15),
    "wav-i32": partial(_scipy_wav, "<i4", 0, 2**31),
    "wav-f32": partial(_scipy_wav, "<f4", 0, 1),
    "wav-f64": partial(_scipy_wav, "<f8", 0, 1),
    "wav-i24": _wav24,
    "wav-rf64": _rf64,
    "npy": partial(_npy, lambda x: x, 1),
    "npy-big-endian": partial(_npy, lambda x: x.astype(">c8")[None], 1),
    "npy-columns": partial(_npy, lambda x: pairs(x, "i2"), 2**15),
    "npy-int64": partial(_npy, lambda x: pairs(x, "i8"), 1),
    "npy-fortran": partial(_npy, lambda x: np.asfortranarray(pairs(x, "f8")), 1),
    "npy-rows": partial(_npy, lambda x: pairs(x, "f4").T.copy(), 1),
    "npy-records": partial(_npy, lambda x: pairs(x, "<i2").view(_RECORD), 2**15),
    "npz": partial(_npz, np.savez, lambda x: {"fs": RATE_HZ, "rx": x, "note": "text"}),
    "npz-packed": partial(_npz, np.savez_compressed, lambda x: {"Q": x.imag, "I": x.real}),
    "mat-row": partial(_mat, lambda x: {"note": "text", "rx": x, "Fs": 2e6}, False, 1),
    "mat-column": partial(_mat, lambda x: {"a_long_name": x[:, None].astype("c8")}, True, 1),
    "mat-columns": partial(_mat, lambda x: {"x": pairs(x, "f8")}, True, 1),
    "mat-iio": partial(
        _mat,
        lambda x: {f"cf_ad9361_lpc_voltage{n}": pairs(x, "i2")[:, n] for n in (1, 0)},
        False,
        2**15,
    ),
    "mat73-row": partial(_mat73, lambda x: {"rx": x[:, None], "fs": np.array([[2e6]])}, {}),
    "mat73-packed": partial(_mat73, lambda x: {"rx": x[None]}, {"compression": "gzip"}),
    "mat73-columns": partial(_mat73, lambda x: {"x": pairs(x, "f4").T}, {}),
    **{f"text-{name}": partial(_text, *layout) for name, layout in _TEXTS.items()},
}
