"""Time the paper's link, built from Sionna's blocks, at 20 dB.

It has the same subcarriers, pilots, code and fading. The channel comes from the pilots by linear
interpolation. There is no sync and no phase noise.
"""

import json
import statistics
import time

import numpy as np
import torch
from sionna.phy import channel, config, mapping, mimo, ofdm, utils
from sionna.phy.fec import conv, interleaving

torch.set_num_threads(1)
torch.set_grad_enabled(False)
config.seed = 1
FFT, PREFIX, PILOTS, TAPS = 512, 36, 41, 4
batch = 500
noise = torch.tensor(0.01)

mask = np.zeros((1, 1, 1, FFT), bool)
mask[..., np.linspace(0, FFT - 1, PILOTS).round().astype(int)] = True
pilots = np.exp(0.5j * np.pi * np.random.default_rng(1).integers(0, 4, (1, 1, PILOTS)))
grid = ofdm.ResourceGrid(
    1,
    FFT,
    15e3,
    cyclic_prefix_length=PREFIX,
    pilot_pattern=ofdm.PilotPattern(mask, pilots.astype(np.complex64)),
)
info_bits = 2 * (FFT - PILOTS) - 6
source = mapping.BinarySource()
encoder = conv.ConvEncoder(gen_poly=("1011011", "1111001"), terminate=True)
decoder = conv.ViterbiDecoder(encoder=encoder)
interleaver = interleaving.RowColumnInterleaver(12)
deinterleaver = interleaving.Deinterleaver(interleaver)
mapper, demapper = mapping.Mapper("qam", 4), mapping.Demapper("maxlog", "qam", 4)
to_grid, modulator = ofdm.ResourceGridMapper(grid), ofdm.OFDMModulator(PREFIX)
propagate = channel.ApplyTimeChannel(FFT + PREFIX, TAPS)
demodulator = ofdm.OFDMDemodulator(FFT, 0, PREFIX)
estimator = ofdm.LSChannelEstimator(grid, interpolation_type="lin")
equalizer = ofdm.LMMSEEqualizer(grid, mimo.StreamManagement(np.array([[1]]), 1))
profile = torch.exp(-torch.arange(TAPS, dtype=torch.float32))
profile /= profile.sum()


def run() -> float:
    start = time.process_time()
    bits = source([batch, 1, 1, info_bits])
    sent = modulator(to_grid(mapper(interleaver(encoder(bits)))))
    taps = utils.complex_normal([batch, 1, 1, 1, 1, 1, TAPS]) * profile.sqrt()
    taps = taps.expand(-1, -1, -1, -1, -1, FFT + PREFIX + TAPS - 1, -1)
    received = demodulator(propagate(sent, taps, noise))
    symbols, variance = equalizer(received, *estimator(received, noise), noise)
    logits = deinterleaver(demapper(symbols, variance))
    if (decoder(logits) != bits).float().mean() > 0.05:
        raise SystemExit("The Sionna link does not decode.")
    return time.process_time() - start


run()
print(json.dumps({"symbols": batch, "seconds": statistics.median(run() for _ in range(3))}))
