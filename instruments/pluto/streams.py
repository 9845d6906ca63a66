"""Samples to and from a Pluto's buffers, and the flags that say when some were lost."""

import math
import time

import numpy as np

from instruments.pluto.connection import ADC, DAC, IioChannel, IioConnection, when_free
from instruments.pluto.state import Loan
from instruments.radio import RadioFault
from testbed.arrays import Complexes

BUFFER_SAMPLES = 2**24
_STATUS = 0x80000088  # In the FPGA. Writing a bit clears it.
_UNDERFLOW, _OVERFLOW = 1, 4

_SETTLING_S = 0.002
_SHORTEST_BLOCK_S = 0.01
_QUEUE_S = 0.25
_SHORTEST_LOOP = 1024


def start_loop(connection: IioConnection, samples: Complexes) -> bool:
    """Send `samples` for ever. Return whether the underflow flag can be believed."""
    # Buffers are aligned to two samples, so an odd frame is sent twice.
    repeats = math.ceil(_SHORTEST_LOOP / samples.size)
    repeats += repeats * samples.size % 2
    # The converter takes the top 12 bits of 16; pyadi-iio would truncate, and wrap at +1.
    codes = np.round(samples * np.float32(2047)) * np.float32(16)
    connection.sdr.tx_destroy_buffer()
    connection.sdr.tx_cyclic_buffer = True
    when_free(lambda: connection.sdr.tx(np.tile(codes, repeats)))
    return _clear(connection, DAC, _UNDERFLOW)


def underflowed(connection: IioConnection) -> bool:
    """Say whether the transmitter ran dry, and forget it."""
    if not connection.register(DAC, _STATUS) & _UNDERFLOW:
        return False
    _clear(connection, DAC, _UNDERFLOW)
    return True


def read_block(connection: IioConnection, loan: Loan, count: int, rate_hz: float) -> Complexes:
    """Return `count` samples from the first block of a new buffer, so that none is stale.

    The overflow flag also trips whenever the radio has no empty block to fill. So it is cleared
    once the buffer runs, and read when the first block is full but before the slow transfer,
    with enough blocks queued behind it to outlast a slow host.
    """
    skipped = math.ceil(_SETTLING_S * rate_hz)
    size = max(count + skipped, math.ceil(_SHORTEST_BLOCK_S * rate_hz))
    size += size % 2
    blocks = max(2, min(1 + math.ceil(_QUEUE_S * rate_hz / size), BUFFER_SAMPLES // size))
    sdr = connection.sdr
    sdr.rx_destroy_buffer()
    loan.set_kernel_buffers(blocks)
    sdr.rx_buffer_size = size
    try:
        when_free(sdr._rx_init_channels)
        _clear(connection, ADC, _OVERFLOW)
        time.sleep(size / rate_hz)
        if connection.register(ADC, _STATUS) & _OVERFLOW:
            raise RadioFault("overflow", f"the Pluto at {connection.uri} dropped samples")
        block = sdr.rx()
    finally:
        sdr.rx_destroy_buffer()
    if len(block) != size:
        raise RadioFault(
            "short read", f"the Pluto at {connection.uri} gave {len(block)} of {size} samples"
        )
    return block[size - count :].astype(np.complex64) / np.float32(2048)


def _clear(connection: IioConnection, device: IioChannel, flag: int) -> bool:
    """Clear a flag, which can take more than one write. Return whether it stayed clear."""
    for _ in range(3):
        connection.set_register(device, _STATUS, flag)
        if not connection.register(device, _STATUS) & flag:
            return True
    return False
