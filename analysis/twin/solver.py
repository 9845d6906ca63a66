"""Fitting the link model to one received frame, given what was sent.

With x the frame, h the taps and theta the phase, the model is

    s = exp(j theta) (slow gain x h * (x + image + AM/AM and AM/PM) + LO leakage + SFO's term)
    received = s + receiver's image of s + receiver's DC + foreign tones

An image is conj(s), and its derivative for skew between I and Q. The taps may change slowly. If
the gain is the receiver's, it scales the noise too.

Each round takes a least-squares step in the taps and terms, tracks the phase again, and marks the
samples that the model cannot explain so that the next round ignores them.
"""

import numpy as np
from scipy import fft

from analysis.oscillator import phase_tracking
from analysis.twin import outliers, taps
from analysis.twin.alignment import Aligned, symbol_phases
from analysis.twin.amplifier import am_am_am_pm_basis
from analysis.twin.slow_gain import find_gain, follows_gain
from analysis.twin.tap_changes import TapChanges, moving_power
from testbed.arrays import Complexes, Flags, Reals, energy, phasor, power
from testbed.waveform.format import FrameFormat

FRONT_END = ("rx_dc", "rx_iq", "rx_skew", "tx_dc", "tx_iq", "tx_skew")

_MOST_ROUNDS = 16
_MOVING = 0.05  # The share of the residual for which the taps are let change.
_MOSTLY_BURSTS = 0.3
_MOST_TONES = 6
_ALIKE = 0.97
_MEMORY_SAMPLES = 32  # Of a signal that fills its band.


class Solver:
    """The state of the fit. `sent` and the received samples both have unit power.

    `images` are what units of IQ imbalance and of skew add to `sent`. With `free_amplifier`, the
    amplitude curve is free.

    `terms` holds coefficients by name: those of `FRONT_END`, "sfo", and numbered "knot",
    "tail", "tone" and "slide" (a tone's correction for an inexact frequency).
    """

    def __init__(
        self,
        frame: Aligned,
        sent: Complexes,
        images: tuple[Complexes, Complexes],
        layout: FrameFormat,
        free_amplifier: bool,
    ) -> None:
        self.frame, self.layout, self.count = frame, layout, len(sent)
        self.size = fft.next_fast_len(self.count + 2 * layout.fft_size + 256)
        self.sent = sent
        self.additions = dict(zip(("tx_iq", "tx_skew"), images, strict=True))
        if free_amplifier:
            self.additions |= {
                f"knot{i}": row for i, row in enumerate(am_am_am_pm_basis(sent, ~frame.clipped))
            }
        self.addition_spectra = {k: fft.fft(row, self.size) for k, row in self.additions.items()}
        self.foreign = {"rx_dc": frame.own_carrier}
        self.tones: list[float] = []  # In cycles a sample, from the transmitter's carrier.
        self.tails: dict[str, Complexes] = {}
        self.tail_delays: tuple[float, ...] = ()
        self.terms = dict.fromkeys([*FRONT_END, *self.additions, "sfo"], 0j)
        self.lags = taps.first_lags(min(layout.cyclic_prefix, self.count // 10))
        self.taps = np.zeros(len(self.lags), np.complex128)
        # Each sample's place in its symbol, counted from the start of the shortest prefix.
        samples, ends = np.arange(self.count), layout.body_starts + layout.fft_size
        self.places = (
            samples - ends[np.searchsorted(ends, samples, "right")]
        ) % layout.symbol_length
        self.times = np.linspace(-1, 1, self.count, dtype=np.float32)
        self.phase_rad = symbol_phases(frame.samples, sent, layout)
        self.slow_memory = self.memory = _MEMORY_SAMPLES / layout.occupancy
        self.bursts = np.zeros(self.count, bool)
        self.impulses = np.zeros(self.count, bool)
        self.keep = self.inside() & ~frame.clipped
        self.noise = 0.01
        self.matrix = np.zeros((0, 0), np.complex128)
        self.radiated = np.pad(sent, (0, self.size - self.count))
        self.spectrum = fft.fft(self.radiated)
        self.response = np.zeros_like(self.spectrum)
        self.signal = self.still = self.sfo_term = self.slope = np.zeros_like(sent)
        self.cleaned = self.heard = frame.samples
        self.gain: Reals | None = None
        self.gain_scales_noise = False
        self.changes: TapChanges | None = None

    def solve(self) -> None:
        """Iterate until a round changes the model by a thousandth of the noise."""
        self._step_taps(self.residual(), widen=False)
        self._build()
        self._mark(np.abs(self.cleaned) - np.abs(self.signal))
        self._acquire()
        if self.bursts.mean() > _MOSTLY_BURSTS and self._step_gain():  # A deep fade, then.
            self._build()
            self._mark(np.abs(self.cleaned) - np.abs(self.signal))
            self._acquire()
        columns, kept = None, 0.0
        for number in range(_MOST_ROUNDS):
            before, residual, lags = self.signal - self.cleaned, self.residual(), self.lags
            grown = number > 1 and self._add_tone(residual)
            self._step_taps(residual, widen=number > 0)
            grown |= len(self.lags) > len(lags)
            stale = number == 2 or (self.moves and number % 3 == 2) or self.keep.mean() > 1.1 * kept
            if columns is None or grown or stale:
                self._place_tails()
                columns, kept = self._columns(), float(self.keep.mean())
            self._step_terms(columns, residual)
            grown |= number > 0 and self._step_gain()
            self._build()
            grown |= number > 0 and self._step_changes()
            self._mark(np.abs(self.cleaned) - np.abs(self.signal))
            if number == 0 or grown:
                self._acquire()
            else:
                self.phase_rad = phase_tracking.refine(*self.product(), self.phase_rad, self.memory)
            change = energy((self.signal - self.cleaned - before)[self.keep]) / self.count
            if number >= 2 and not grown and change < 1e-3 * max(self.noise, 1e-6):
                break

    @property
    def moves(self) -> bool:
        """Whether the gain or the channel changes within the frame."""
        return self.gain is not None or self.changes is not None

    def inside(self) -> Flags:
        """Return the samples that hold nothing from before or after the frame."""
        places = np.arange(self.count)
        return (places >= self.lags[-1]) & (places < self.count + self.lags[0])

    def product(self) -> tuple[Complexes, Reals]:
        """Return the arguments that `phase_tracking` takes."""
        signal = np.where(self.keep, self.signal, 0)
        scale = np.float32(np.count_nonzero(self.keep) / (energy(signal) or 1))
        return self.cleaned * signal.conj() * scale, power(signal) * scale

    def residual(self) -> Complexes:
        """Return what is not explained, turned back by the phase; zero where ignored."""
        return np.where(self.keep, self.cleaned * phasor(-self.phase_rad) - self.signal, 0)

    def filtered(self, spectrum: Complexes) -> Complexes:
        """Return the signal that has `spectrum`, after the channel."""
        return self._faded(self._through_taps(spectrum))

    def matched(self, received: Complexes) -> Complexes:
        """Return the spectrum that the conjugate transpose of `filtered` makes of `received`."""
        received = self._faded(received)
        spectrum = fft.fft(received, self.size) * self.response.conj()
        if self.changes is not None:
            spectrum += fft.fft(self.changes.adjoint(received, self.size))
        return spectrum

    def _through_taps(self, spectrum: Complexes) -> Complexes:
        signal = fft.ifft(spectrum * self.response, overwrite_x=True)[: self.count]
        return signal if self.changes is None else signal + self.changes.apply(fft.ifft(spectrum))

    def _faded(self, signal: Complexes) -> Complexes:
        return signal if self.gain is None or self.gain_scales_noise else signal * self.gain

    def _build(self) -> None:
        """Work out `signal`, before the phase, and `cleaned`, the samples less all else.

        `still` and `heard` are the same without the slow gain.
        """
        self.radiated = np.pad(self.sent, (0, self.size - self.count))
        for name, row in self.additions.items():
            self.radiated[: self.count] += np.complex64(self.terms[name]) * row
        self.spectrum = fft.fft(self.radiated)
        self.response = taps.response(self.taps, self.lags, self.size)
        for name, row in self.tails.items():
            self.response += np.complex64(self.terms[name]) * row
        self.still = self._through_taps(self.spectrum)
        self.signal, self.heard = self._faded(self.still).copy(), self.frame.samples.copy()
        if self.terms["sfo"]:
            self.signal += np.float32(self.terms["sfo"].real) * self.sfo_term
            self.signal += np.complex64(self.terms["tx_dc"])
            mirrored = np.complex64(self.terms["rx_iq"]) * self.signal.conj()
            mirrored += np.complex64(self.terms["rx_skew"]) * self.slope.conj()
            self.heard -= mirrored * self._mirror_turn()
        for name, row in self.foreign.items():
            self.heard -= np.complex64(self.terms[name]) * row
        self.cleaned = self.heard
        if self.gain is not None and self.gain_scales_noise:
            self.cleaned = self.heard / self.gain

    def _mirror_turn(self) -> Complexes:
        turn = phasor(-self.phase_rad) * self.frame.own_carrier**2
        if self.gain is not None and self.gain_scales_noise:
            turn *= self.gain
        return turn

    def _columns(self) -> Complexes:
        """Return what a unit of each term adds to the residual, shape (terms, N)."""
        back = phasor(-self.phase_rad)
        # The SFO's unit gains one sample from the frame's middle to its end.
        slope = (2j * np.pi * fft.fftfreq(self.size)).astype(np.complex64)
        derivative, turn = self.filtered(self.spectrum * slope), self._mirror_turn() * back
        self.sfo_term = self.times * derivative
        cfo_rad = 2 * np.pi * self.frame.place.cfo_hz / self.layout.sample_rate_hz
        self.slope = derivative + np.complex64(1j * cfo_rad) * self.signal  # As the mixer sees it.
        rows = {"sfo": self.sfo_term, "rx_iq": self.signal.conj() * turn}
        rows["rx_skew"] = self.slope.conj() * turn
        rows["tx_dc"] = np.ones_like(back)
        rows |= {name: row * back for name, row in self.foreign.items()}
        for name, row in self.addition_spectra.items():
            rows[name] = self.filtered(row)
        for name, row in self.tails.items():
            rows[name] = fft.ifft(self.spectrum * row)[: self.count]
        columns = np.stack([rows[name] for name in self.terms])
        self.matrix = ((columns.conj() * self.keep) @ columns.T).astype(np.complex128)
        return columns

    def _step_terms(self, columns: Complexes, residual: Complexes) -> None:
        # With no CFO the two ends' terms look alike, and could grow against each other. So each
        # of the transmitter's is held towards 0, as far as the receiver's can stand in for it.
        sizes, held = self.matrix.diagonal().real, np.zeros(len(self.terms))
        for rx, tx in enumerate(range(3, 6)):
            alike = abs(self.matrix[rx, tx]) ** 2 / (sizes[rx] * sizes[tx] + 1e-30)
            held[tx] = sizes[tx] * max(alike - _ALIKE, 0)
        pull = (columns @ residual.conj()).conj() - held * np.array(list(self.terms.values()))
        step = np.linalg.solve(self.matrix + np.diag(1e-3 * sizes + held + self.noise), pull)
        for name, change in zip(self.terms, step, strict=True):
            self.terms[name] += change.real + 0j if name == "sfo" else complex(change)

    def _step_taps(self, residual: Complexes, widen: bool) -> None:
        correlation = fft.ifft(fft.fft(self._faded(residual), self.size) * self.spectrum.conj())
        if widen:
            lags = taps.widened(self.lags, correlation, self.layout.fft_size, self.count)
            self.taps = np.pad(self.taps, (self.lags[0] - lags[0], lags[-1] - self.lags[-1]))
            self.lags = lags
        matrix = taps.gram(self.radiated, self.spectrum, self.lags, self.count)
        if self.taps.any():  # The residual is zero where samples are ignored, which shortens steps.
            matrix *= max(energy(self.signal * self.keep) / energy(self.signal[self.inside()]), 0.6)
        if self.gain is not None and not self.gain_scales_noise:
            matrix *= float(np.mean(self.gain**2))
        self.taps += taps.tap_step(matrix, correlation[self.lags], self.taps, self.noise)

    def _step_gain(self) -> bool:
        """Follow a gain that drifts, and say whether this is the first sign of it."""
        present, already = self.keep | self.bursts | self.impulses, self.gain is not None
        along = (self.heard * phasor(-self.phase_rad) * self.still.conj()).real * present
        powers = power(self.still) * present
        if (gain := find_gain(along, powers, self.layout.occupancy, already)) is None:
            return False
        noises = (along - gain * powers) ** 2 / np.maximum(powers, 1e-6)
        self.gain, self.gain_scales_noise = gain, follows_gain(noises[present], gain[present])
        return not already

    def _step_changes(self) -> bool:
        """Follow taps that change, and say whether this is the first sign of them."""
        present, first = self.keep | self.bursts | self.impulses, self.changes is None
        # Until the changes are followed, they are what makes some stretches look like bursts.
        errors = self.cleaned * phasor(-self.phase_rad) - self.signal
        limit = np.float32(3 * np.sqrt(np.median(power(errors[::7]))) + 1e-12)
        errors *= present * np.where(self.keep, 1, limit / np.maximum(np.abs(errors), limit))
        if self.changes is None:
            powers = moving_power(errors, self.radiated, self.lags, self.layout.occupancy)
            if powers.sum() < max(_MOVING * energy(errors) / self.count, outliers.NEGLIGIBLE):
                return False
            self.changes = TapChanges(self.count, self.lags, powers)
        gains = self._faded(present.astype(np.float32)).real
        self.changes.step(errors, self.radiated, gains, self.noise)
        self._build()
        return first

    def _place_tails(self) -> None:
        if self.layout.occupancy > 0.95:
            peak = float(self.lags[np.argmax(np.abs(self.taps))])
            self.tail_delays = self.tail_delays or (peak - 0.5, peak + 1.5)
            rows = taps.tail_responses(self.tail_delays, self.lags, self.size)
            self.tails = {f"tail{i}": row for i, row in enumerate(rows)}
            self.terms |= {name: self.terms.get(name, 0j) for name in self.tails}

    def _add_tone(self, residual: Complexes) -> bool:
        if len(self.tones) == _MOST_TONES:
            return False
        frequency = outliers.find_tone(residual * phasor(self.phase_rad))
        known = [0, -self.frame.place.cfo_hz / self.layout.sample_rate_hz, *self.tones]
        if frequency is None or np.abs(np.subtract(known, frequency)).min() < 1 / self.count:
            return False
        if abs(frequency - known[1]) < 0.1 / self.layout.fft_size:  # That is 1/f noise.
            return False
        tone = phasor(2 * np.pi * frequency * np.arange(self.count))
        rows = {f"tone{len(self.tones)}": tone, f"slide{len(self.tones)}": tone * self.times}
        self.foreign |= rows
        self.terms |= dict.fromkeys(rows, 0j)
        self.tones.append(frequency)
        return True

    def _acquire(self) -> None:
        product, weights = self.product()
        memory = _MEMORY_SAMPLES / self.layout.occupancy
        phase_rad = phase_tracking.refine(
            product, weights, phase_tracking.acquire(product, memory), memory
        )
        self.slow_memory, self.memory = phase_tracking.memories(product, weights, phase_rad, memory)
        if self.slow_memory < memory / 2:
            phase_rad = phase_tracking.acquire(product, self.slow_memory)
        self.phase_rad = phase_tracking.refine(product, weights, phase_rad, self.memory)

    def _mark(self, amplitude_errors: Reals) -> None:
        """Choose the samples to keep. Amplitudes decide, since they do not depend on the phase."""
        inside, layout = self.inside(), self.layout
        errors, clipped = amplitude_errors[inside] ** 2, self.frame.clipped[inside]
        typical = 2.2 * float(np.median(errors[~clipped][::3]))  # A Gaussian's mean square.
        errors[clipped] = typical
        places = self.places[inside]
        around = (np.arange(layout.symbol_length) + 4) % layout.symbol_length
        in_prefix = around < layout.cyclic_prefix + 4
        edges = outliers.find_symbol_edges(errors, typical, places, in_prefix)[places]
        errors[edges] = typical
        bursts = outliers.find_bursts(errors)
        quiet = float(errors[~bursts].mean())
        self.noise = 2 * quiet + 1e-12
        self.bursts[:] = self.impulses[:] = False
        self.bursts[inside] = bursts
        self.impulses[inside] = outliers.find_impulses(errors, quiet) & ~bursts
        self.keep = inside & ~(self.bursts | self.impulses | self.frame.clipped)
        self.keep[inside] &= ~edges
