"""An LTE downlink written from TS 36.211 in plain numpy. It shares no code with the product."""

from functools import cache

import numpy as np

TDD_CONFIGURATIONS = (
    *("DSUUUDSUUU", "DSUUDDSUUD", "DSUDDDSUDD", "DSUUUDDDDD"),
    *("DSUUDDDDDD", "DSUDDDDDDD", "DSUUUDSUUD"),
)


@cache
def gold(c_init, count):
    """Section 7.2, bit by bit."""
    x1, x2 = [1] + [0] * 30, [(c_init >> i) & 1 for i in range(31)]
    for n in range(1600 + count):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    return np.array([x1[n + 1600] ^ x2[n + 1600] for n in range(count)])


def primary(cell_id):
    u, n = (25, 29, 34)[cell_id % 3], np.arange(62)
    return np.exp(-1j * np.pi * u * np.where(n < 31, n * (n + 1), (n + 1) * (n + 2)) / 63)


def secondary(cell_id, subframe):
    group, sector = divmod(cell_id, 3)
    # Table 6.11.2.1-1 lists the pairs by their difference, then by their first.
    m0, m1 = [(m, m + gap) for gap in range(1, 8) for m in range(31 - gap)][group]
    s, c, z = ([0, 0, 0, 0, 1] for _ in range(3))
    for i in range(26):
        s.append(s[i + 2] ^ s[i])
        c.append(c[i + 3] ^ c[i])
        z.append(z[i + 4] ^ z[i + 2] ^ z[i + 1] ^ z[i])
    if subframe == 5:
        m0, m1 = m1, m0
    bits = []
    for n in range(31):
        bits.append(s[(n + m0) % 31] ^ c[(n + sector) % 31])
        bits.append(s[(n + m1) % 31] ^ c[(n + sector + 3) % 31] ^ z[(n + m0 % 8) % 31])
    return 1 - 2 * np.array(bits)


def reference_signals(cell_id, blocks, port, per_slot=7):
    """Return one frame of a port's CRS, shape (symbols, 12 x blocks), from the lowest up."""
    grid = np.zeros((20 * per_slot, 12 * blocks), complex)
    for slot in range(20):
        for symbol in (0, per_slot - 3):
            c_init = 2**10 * (7 * (slot + 1) + symbol + 1) * (2 * cell_id + 1) + 2 * cell_id
            c = 1 - 2 * gold(c_init + (per_slot == 7), 440)
            r = (c[::2] + 1j * c[1::2]) / np.sqrt(2)
            v = 0 if (port == 0) == (symbol == 0) else 3
            m = np.arange(2 * blocks)
            grid[slot * per_slot + symbol, 6 * m + (v + cell_id % 6) % 6] = r[m + 110 - blocks]
    return grid


def signed_bins(blocks):
    return np.r_[-6 * blocks : 0, 1 : 6 * blocks + 1]


def lte_downlink(
    cell_id,
    blocks,
    fft_size,
    frames,
    rng,
    *,
    tdd=None,
    dwpts=10,
    mbsfn=(),
    load=1.0,
    port_gains=(1, 0.7j),
    uplink_gain=0.0,
    extended=False,
):
    """Return `frames` radio frames at 15 kHz x `fft_size`, from a frame's first sample.

    `tdd` is an uplink-downlink configuration, and `dwpts` the special subframe's downlink symbols.
    `mbsfn` lists subframes, counted through all frames if above 9 and else in every frame.
    `load` is the share of data elements that bear QPSK, which goes out on port 0.
    An element of unit gain has the power of white noise of unit variance in one bin.
    """
    per_slot, width = 6 if extended else 7, 12 * blocks
    per_subframe = 2 * per_slot
    prefixes = [32] * 6 if extended else [10, 9, 9, 9, 9, 9, 9]
    ports = [reference_signals(cell_id, blocks, port, per_slot) for port in (0, 1)]
    pilots = port_gains[0] * ports[0] + port_gains[1] * ports[1]
    is_pilot = (ports[0] != 0) | (ports[1] != 0)
    samples = []
    for frame in range(frames):
        qpsk = np.exp(0.5j * np.pi * (rng.integers(4, size=pilots.shape) + 0.5))
        grid = np.where(is_pilot, pilots, port_gains[0] * qpsk * (rng.random(qpsk.shape) < load))
        for subframe, kind in enumerate("D" * 10 if tdd is None else TDD_CONFIGURATIONS[tdd]):
            first, stop = subframe * per_subframe, (subframe + 1) * per_subframe
            if kind == "U":
                grid[first:stop] = uplink_gain * qpsk[first:stop]
            elif kind == "S":
                grid[first + dwpts : stop] = 0
            elif subframe in mbsfn or 10 * frame + subframe in mbsfn:
                grid[first + 2 : stop] = 0
        places = (
            (per_slot - 1, per_slot - 2) if tdd is None else (per_subframe + 2, per_subframe - 1)
        )
        for subframe in (0, 5):
            signals = primary(cell_id), secondary(cell_id, subframe)
            for place, signal in zip(places, signals, strict=True):
                middle = slice(width // 2 - 36, width // 2 + 36)
                grid[subframe * per_subframe + place, middle] = port_gains[0] * np.pad(signal, 5)
        spectra = np.zeros((len(grid), fft_size), complex)
        spectra[:, signed_bins(blocks)] = grid
        for symbol, body in enumerate(np.fft.ifft(spectra, norm="ortho")):
            samples += [body[-prefixes[symbol % per_slot] * fft_size // 128 :], body]
    return np.concatenate(samples)
