"""Savers, as in `savers`, for instruments' formats and for samples that are nested or packed."""

import bz2
import gzip
import lzma
import struct
import zipfile
import zlib
from functools import partial

import h5py
import numpy as np
import scipy.io

from tests.testbed.recordings.savers import RATE_HZ, chunk, mat73, pairs, put, tar, wav

CARRIER_HZ = 2.4e9


def shorts(samples):
    return pairs(samples, "<i2").tobytes()


def baseband(data, code=4, size=4, count=None, fields=b"", channels=1):
    head = b"BasebandVer1.0.0    " + struct.pack("<dIIdI", RATE_HZ, 1, 1, CARRIER_HZ, bool(fields))
    count = len(data) // size // channels if count is None else count
    return head + fields + struct.pack("<BIII", code, size, count, channels) + data


def sdriq(data, bits=16):
    head = struct.pack("<IQQII", RATE_HZ, int(CARRIER_HZ), 1_700_000_000_000, bits, 0)
    return head + struct.pack("<I", zlib.crc32(head)) + data


def blue(data, form=b"CI", order="<", size=None, kind=1000, unit=1, detached=False):
    size = len(data) if size is None else size
    data = b"" if detached else data + bytes(-len(data) % 512)
    keyword = struct.pack(f"{order}IHBcd", 24, 16, 7, b"D", CARRIER_HZ) + b"RF_FREQ\0"
    fields = (detached, 0, 0, 1 + len(data) // 512, 24, 0 if detached else 512, size, kind, form)
    head = (
        b"BLUE" + {"<": b"EEEI", ">": b"IEEE"}[order] * 2 + struct.pack(f"{order}5i2di2s", *fields)
    )
    head = head.ljust(256, b"\0") + struct.pack(f"{order}ddi", 0, 1 / RATE_HZ, unit)
    return head.ljust(512, b"\0") + data + keyword


def wv(data, tags=b"", name=b"WAVEFORM"):
    head = b"{TYPE: SMU-WV,0}{CLOCK:%d}{EMPTYTAG-5:#}{} }" % RATE_HZ + tags
    return head + b"{%s-%d:#" % (name, len(data) + 1) + data + b"}"


def iq_xml(count, kind="float32", form="complex", channels=1, volts=1, head=""):
    return f"""<?xml version="1.0" encoding="UTF-8"?>{head}
<RS_IQ_TAR_FileFormat fileFormatVersion="1"><Samples>{count}</Samples>
<Clock unit="Hz">2e+006</Clock><Format>{form}</Format><DataType>{kind}</DataType>
<ScalingFactor unit="V">{volts}</ScalingFactor><NumberOfChannels>{channels}</NumberOfChannels>
<DataFilename>File.bin</DataFilename><UserData><RohdeSchwarz><SpectrumAnalyzer>
<CenterFrequency unit="Hz">2400000000.0</CenterFrequency></SpectrumAnalyzer></RohdeSchwarz>
</UserData></RS_IQ_TAR_FileFormat>""".encode()


def iq_tar(path, data, *about, **more):
    members = {"File.xml": iq_xml(*about, **more), "a.xslt": bytes(5000), "File.bin": data}
    return tar(path, members)


def kiwi(data, size=256):
    pieces = [data[start : start + size] for start in range(size, len(data), size)]
    stamp = chunk(b"kiwi", bytes(10))
    after = b"".join(stamp + chunk(b"data", piece) for piece in pieces)
    return wav(data[:size], before=stamp, after=after)


def digital_rf(path, samples, blocks=((1000, 0),), **options):
    """`samples` has shape (count, channels)."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        rows = pairs(samples, "<i2").view([("r", "<i2"), ("i", "<i2")])[..., 0]
        data = file.create_dataset("rf_data", data=rows, **options)
        data.attrs.update(sample_rate_numerator=3 * RATE_HZ, sample_rate_denominator=3)
        file["rf_data_index"] = np.array(blocks, "u8")
    return path


def _file(name, make, one, options, folder, samples):
    return put(folder / name, make(samples)), options, one


def _blue_detached(folder, samples):
    put(folder / "a.det", shorts(samples))
    return put(folder / "a.blue", blue(shorts(samples), detached=True)), {}, 2**15


def _wv_segments(samples):
    count = len(samples)
    tags = b"{MWV_SEGMENT_LENGTH:3,%d}{MWV_SEGMENT_START:0,3}" % count
    return wv(bytes(12) + shorts(samples), tags + b"{MWV_SEGMENT_CLOCK:1e6,2e6}")


def _iq_tar(folder, samples):
    path = iq_tar(
        folder / "a.iq.tar", (4 * samples).astype("<c8").tobytes(), len(samples), volts=0.25
    )
    return path, {}, 1


def _iq_tar_int16(folder, samples):
    data = shorts(np.stack([-samples, samples], 1))
    return (
        iq_tar(folder / "a.iq.tar", data, len(samples), "int16", channels=2),
        {"channel": 1},
        2**15,
    )


def _mat(arrange, options, saving, folder, samples):
    scipy.io.savemat(folder / "a.mat", arrange(samples), **saving)
    return folder / "a.mat", options, 1


def cells(*arrays):
    held = np.empty(len(arrays), object)
    for number, array in enumerate(arrays):
        held[number] = array
    return held


def _keysight(samples):
    return {
        "Y": samples.astype("c8"),
        "XDelta": 1 / RATE_HZ,
        "InputCenter": CARRIER_HZ,
        "XDomain": 2,
    }


def _keysight_csv(samples):
    head = f"InputZoom,TRUE\nInputCenter,2400000000\nXDelta,{1 / RATE_HZ}\nXDomain,2\nY\n"
    return (head + "".join(f"{x.real},{x.imag}\n" for x in samples)).encode()


def _hdf5(folder, samples):
    with h5py.File(folder / "a.h5", "w") as file:
        file["run/rx/iq"] = np.rec.fromarrays(
            [samples.real, samples.imag], formats=">f4,>f4", names="I,Q"
        )
        file["run"].attrs["sample_rate"] = RATE_HZ
        file["run/rx/itself"] = file["run"]
    return folder / "a.h5", {}, 1


def _mat73_nested(folder, samples):
    path = mat73(folder / "a.mat", {"#refs#/b": samples[None], "c/fs": np.array([[2e6]])})
    with h5py.File(path, "r+") as file:
        file["c/buffers"] = np.array([[file["#refs#/b"].ref]], h5py.ref_dtype)
    return path, {}, 1


def _digital_rf_file(folder, samples):
    path = digital_rf(folder / "rf@1.000.h5", np.stack([-samples, samples], 1), chunks=True)
    return path, {"channel": 1}, 2**15


def _digital_rf_channel(folder, samples):
    digital_rf(folder / "ch0/t0/rf@9.000.h5", samples[:5, None])
    digital_rf(folder / "ch0/t1/rf@10.000.h5", samples[5:, None], [(1005, 0)], compression="gzip")
    h5py.File(folder / "ch0/drf_properties.h5", "w").close()
    return folder / "ch0/drf_properties.h5", {}, 2**15


def _zip(folder, samples):
    with zipfile.ZipFile(folder / "a.cs16.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "Gain 30 dB")
        archive.writestr("run/a.cs16", shorts(samples))
    return folder / "a.cs16.zip", {}, 2**15


def _coco(folder, samples):
    return tar(folder / "a.coco", {"tmp1x": samples.astype("<c8").tobytes()}, "w:bz2"), {}, 1


def _npy(arrange, options, folder, samples):
    np.save(folder / "a.npy", arrange(samples))
    return folder / "a.npy", options, 1


def _line(values, mark=",", form="{:.1f}"):
    return mark.join(map(form.format, values))


def _rows(make, options, folder, samples):
    """Rows are told from tables by their width, so short captures are saved as tables."""
    if len(samples) < 64:
        return put(folder / "a.csv", _keysight_csv(samples).split(b"Y\n")[1]), {}, 1
    return put(folder / "a.csv", make(samples).encode()), options, 1


_FILES = {
    "bb-int16": ("a.bb", lambda x: baseband(shorts(x)), 2**15, {}),
    "bb-double": ("a.bb", lambda x: baseband(x.astype("<c16").tobytes(), 1, 16), 1, {}),
    "bb-metadata": ("a.bb", lambda x: baseband(shorts(x), fields=b"Gain" + bytes(19)), 2**15, {}),
    "sdriq-16": ("a.sdriq", lambda x: sdriq(shorts(x)), 2**15, {}),
    "sdriq-24": ("a.sdriq", lambda x: sdriq(pairs(x, "<i4").tobytes(), 24), 2**23, {}),
    "blue": ("a.blue", lambda x: blue(shorts(x)), 2**15, {}),
    "blue-big": ("a.blue", lambda x: blue(x.astype(">c8").tobytes(), b"CF", ">"), 1, {}),
    "wv": ("a.wv", lambda x: wv(shorts(x)), 2**15, {}),
    "wv-segments": ("a.wv", _wv_segments, 2**15, {"channel": 1}),
    "wav-chunks": ("a.wav", lambda x: kiwi(shorts(x)), 2**15, {}),
    "wav-gz": ("a.wav.gz", lambda x: gzip.compress(wav(shorts(x))), 2**15, {}),
    "keysight-csv": ("a.csv", _keysight_csv, 1, {}),
    "keysight-csv-gz": ("a.csv.gz", lambda x: gzip.compress(_keysight_csv(x)), 1, {}),
}
_WITHOUT_RATE = {
    "iqw": ("a.iqw", lambda x: x.astype("<c8"), 1, {"iq_order": "iqiq"}),
    "iqw-blocks": ("a.iqw", lambda x: pairs(x, "<f4").T, 1, {"iq_order": "iiqq"}),
    "bladerf": ("a.sc16q11", shorts, 2048, {}),
    "urh": ("a.complex", lambda x: x.astype("<c8"), 1, {}),
    "urh-16s": ("a.complex16s", lambda x: pairs(x, "i1"), 128, {}),
    "urh-32s": ("a.complex32s", shorts, 2**15, {}),
    "bare-gz": ("a.cs16.gz", lambda x: gzip.compress(shorts(x)), 2**15, {}),
    "bare-xz": ("a.cs16.xz", lambda x: lzma.compress(shorts(x), preset=0), 2**15, {}),
    "bare-bz2-unnamed": ("a.cs16", lambda x: bz2.compress(shorts(x)), 2**15, {}),
    "bare-header": ("a.cs16", lambda x: b"RIFF..." + shorts(x), 2**15, {"skip_bytes": 7}),
    "bare-channels": (
        "a.cs16",
        lambda x: shorts(np.stack([-x, 0 * x, x], 1)),
        2**15,
        {"channels": 3, "channel": 2},
    ),
    "column": (
        "a.txt",
        lambda x: _line(pairs(x, "f").ravel(), "\n").encode(),
        1,
        {"iq_order": "iqiq"},
    ),
    "iio-text": (
        "a.txt",
        lambda x: b"TEXT\n" + "".join(f"0,1,{v.real},{v.imag}\n" for v in x).encode(),
        1,
        {"channel": 1},
    ),
}
_PACKED = {"do_compression": True}

SAVERS = {
    **{name: partial(_file, *layout) for name, layout in _FILES.items()},
    "blue-detached": _blue_detached,
    "iq-tar": _iq_tar,
    "iq-tar-int16": _iq_tar_int16,
    "keysight-mat": partial(_mat, _keysight, {}, {}),
    "mat4": partial(_mat, lambda x: {"note": "text", "rx": x, "fs": 2e6}, {}, {"format": "4"}),
    "mat-struct": partial(
        _mat,
        lambda x: {"tx": {"fs": 5e6}, "run": {"rx": {"Q": x.imag, "I": x.real}, "fs": 2e6}},
        {},
        _PACKED,
    ),
    "mat-cells": partial(
        _mat, lambda x: {"fs": 2e6, "c": cells(x[:4], "text", x[4:])}, {"join": "cells"}, {}
    ),
    "hdf5": _hdf5,
    "mat73-nested": _mat73_nested,
    "digital-rf": _digital_rf_file,
    "digital-rf-channel": _digital_rf_channel,
}
WITH_RATE = tuple(SAVERS)
UNLISTED = ("wav-gz", "keysight-csv-gz")  # A folder's packed files are taken only if named as IQ.
SAVERS |= {
    **{name: partial(_file, *layout) for name, layout in _WITHOUT_RATE.items()},
    "zip": _zip,
    "coco": _coco,
    "npy-blocks": partial(_npy, lambda x: np.append(x.real, x.imag), {"iq_order": "iiqq"}),
    "rows": partial(_rows, lambda x: f"Run 7\n{_line(x.real)}\r\n{_line(x.imag)},\r\n", {}),
    "rows-complex": partial(_rows, lambda x: _line(x, " ", "{0.real}{0.imag:+}i"), {}),
    "rows-named": partial(
        _rows, lambda x: f"Q;{_line(x.imag, ';')}\nI;{_line(x.real, ';')}".replace(".", ","), {}
    ),
    "rows-list": partial(
        _rows, lambda x: str(pairs(x, "f8").ravel().tolist()), {"iq_order": "iqiq"}
    ),
}
