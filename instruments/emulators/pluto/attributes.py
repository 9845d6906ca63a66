"""The devices, channels and attributes that a Pluto shows, with their values at boot.

Each attribute is a file of the radio's kernel. Channels of one type share some of those files,
and programs such as GNU Radio find an attribute by its file's name.
"""

import errno
from collections.abc import Mapping
from typing import NamedTuple

from instruments.emulators.pluto.firmware import Firmware


class AttributeOwner(NamedTuple):
    """Where attributes are. `kind` is INPUT or OUTPUT for a channel, else DEBUG, BUFFER or ""."""

    device: str
    kind: str = ""
    channel: str = ""


class Attribute(NamedTuple):
    """`boot` is its first text, "" if that is worked out on reading, or the errno of a read."""

    filename: str
    boot: str | int


AttributeMap = dict[AttributeOwner, dict[str, Attribute]]
_Values = Mapping[str, str | int]

PHY, MONITOR, DAC, ADC = (f"iio:device{number}" for number in range(4))
DEVICE_NAMES = {
    PHY: "ad9361-phy",
    MONITOR: "xadc",
    DAC: "cf-ad9361-dds-core-lpc",
    ADC: "cf-ad9361-lpc",
}

CHIP, CHIP_DEBUG, FIR = (
    AttributeOwner(PHY),
    AttributeOwner(PHY, "DEBUG"),
    AttributeOwner(PHY, "INPUT", "out"),
)
RX, TX = AttributeOwner(PHY, "INPUT", "voltage0"), AttributeOwner(PHY, "OUTPUT", "voltage0")
RX_LO, TX_LO = (
    AttributeOwner(PHY, "OUTPUT", "altvoltage0"),
    AttributeOwner(PHY, "OUTPUT", "altvoltage1"),
)
TONES = [AttributeOwner(DAC, "OUTPUT", f"altvoltage{number}") for number in range(4)]
# I and Q, as they pass through the FPGA.
STREAMS = {
    device: [AttributeOwner(device, kind, f"voltage{number}") for number in range(2)]
    for device, kind in ((DAC, "OUTPUT"), (ADC, "INPUT"))
}
MANAGED_LO = "adi,tx-lo-powerdown-managed-enable"

_SUPPLIES_V = {
    "vccint": 1.0,
    "vccaux": 1.8,
    "vccbram": 1.0,
    "vccpint": 1.0,
    "vccpaux": 1.8,
    "vccoddr": 1.35,
    "vrefp": 1.25,
    "vrefn": 0.0,
}
_SUPPLIES = [
    AttributeOwner(MONITOR, "INPUT", f"voltage{number}") for number in range(len(_SUPPLIES_V))
]
CHANNEL_NAMES = {
    RX_LO: "RX_LO",
    TX_LO: "TX_LO",
    **dict(zip(TONES, ("TX1_I_F1", "TX1_I_F2", "TX1_Q_F1", "TX1_Q_F2"), strict=True)),
    **dict(zip(_SUPPLIES, _SUPPLIES_V, strict=True)),
}
_RATES = {"sampling_frequency": "", "sampling_frequency_available": ""}


def layout_of(firmware: Firmware, xo_hz: int) -> AttributeMap:
    """Return every attribute."""
    return _settings(firmware, xo_hz) | _paths(firmware) | _monitor() | _fpga()


def _files(place: AttributeOwner, own: _Values, shared: _Values | None = None) -> AttributeMap:
    """Name the files as Linux does: in_voltage0_gain is a channel's own, in_voltage_rate shared."""
    side = {"INPUT": "in_", "OUTPUT": "out_"}.get(place.kind)
    prefixes = ["", ""]
    if side:
        label = "_".join(filter(None, [place.channel, CHANNEL_NAMES.get(place)]))
        prefixes = [f"{side}{label}_", f"{side}{place.channel.rstrip('0123456789')}_"]
    attributes = {
        name: Attribute(prefix + name, boot)
        for prefix, values in zip(prefixes, (own, shared or {}), strict=True)
        for name, boot in values.items()
    }
    return {place: attributes}


def _settings(firmware: Firmware, xo_hz: int) -> AttributeMap:
    """The transceiver's own attributes. Of its device tree, only what clients look at is shown."""
    chip: _Values = {
        "calib_mode": "auto",
        "calib_mode_available": "auto manual manual_tx_quad tx_quad rf_dc_offs rssi_gain_step",
        **dict.fromkeys(("dcxo_tune_coarse", "dcxo_tune_fine"), errno.ENODEV),
        **dict.fromkeys(("dcxo_tune_coarse_available", "dcxo_tune_fine_available"), "[0 0 0]"),
        "ensm_mode": "fdd",
        "ensm_mode_available": "sleep wait alert fdd pinctrl pinctrl_fdd_indep",
        "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
        "gain_table_config": errno.EIO,
        "multichip_sync": errno.EACCES,
        "rssi_gain_step_error": f"lna_error:{' 0' * 4} mixer_error:{' 0' * 16} "
        f"gain_step_calib_reg_val:{' 0' * 5}",
        "rx_path_rates": "",
        "trx_rate_governor": "nominal",
        "trx_rate_governor_available": "nominal highest_osr",
        "tx_path_rates": "",
        "xo_correction": str(xo_hz),
        "xo_correction_available": f"[{xo_hz - 8000} 1 {xo_hz + 8000}]",
    }
    commands = "bist_prbs bist_timing_analysis bist_tone calibration_switch_control digital_tune "
    commands += "gpo_set initialize loopback multichip_sync"
    debug: _Values = {
        **dict.fromkeys(commands.split(), "0"),
        "gaininfo_rx1": "71 76 0 0 0 0 0 0",
        "gaininfo_rx2": errno.EAGAIN,
        "adi,2rx-2tx-mode-enable": "0",
        "adi,frequency-division-duplex-mode-enable": "1",
        **({MANAGED_LO: "1"} if firmware.manages_tx_lo else {}),
        "direct_reg_access": "",
    }
    return _files(CHIP, chip) | _files(CHIP_DEBUG, debug)


def _paths(firmware: Firmware) -> AttributeMap:
    """The transceiver's channels: both signal paths, their LOs, and its auxiliary converters."""
    both = {**_RATES, "filter_fir_en": "0", "rf_bandwidth": "18000000"}
    inputs = both | {
        "bb_dc_offset_tracking_en": "1",
        "gain_control_mode_available": "manual fast_attack slow_attack hybrid",
        "quadrature_tracking_en": "1",
        "rf_bandwidth_available": "[200000 1 56000000]",
        "rf_dc_offset_tracking_en": "1",
        "rf_port_select_available": "A_BALANCED B_BALANCED C_BALANCED A_N A_P B_N B_P C_N C_P "
        "TX_MONITOR1 TX_MONITOR2 TX_MONITOR1_2",
    }
    outputs = both | {
        "rf_bandwidth_available": "[200000 1 40000000]",
        "rf_port_select_available": "A B",
    }
    receiver = {
        "gain_control_mode": "slow_attack",
        "hardwaregain": "71.000000 dB",
        "hardwaregain_available": "",
        "rf_port_select": "A_BALANCED",
        "rssi": "115.00 dB",
    }
    transmitter = {
        "hardwaregain": "-10.000000 dB",
        "hardwaregain_available": firmware.tx_gains_listed,
        "rf_port_select": "A",
        "rssi": "0.00 dB",
    }
    lo: _Values = {
        **dict.fromkeys(("external", "fastlock_load", "fastlock_store", "powerdown"), "0"),
        "fastlock_recall": errno.EINVAL,
        "fastlock_save": "0 " + ",".join("0" * 16),
        "frequency_available": "[325000000 1 3800000000]",
    }
    aux_adc = {"offset": "57", "raw": "0", "scale": "0.305250"}
    aux_dac = {"raw": "306", "scale": "1.000000"}
    return {
        **_files(RX, receiver, inputs),
        **_files(TX, transmitter, outputs),
        **_files(RX_LO, {**lo, "frequency": "2400000000"}),
        **_files(TX_LO, {**lo, "frequency": "2450000000"}),
        **_files(FIR, {"voltage_filter_fir_en": "0"}),
        **_files(AttributeOwner(PHY, "INPUT", "temp0"), {"input": "35000"}),
        **_files(AttributeOwner(PHY, "INPUT", "voltage2"), aux_adc, inputs),
        **_files(AttributeOwner(PHY, "OUTPUT", "voltage2"), aux_dac, outputs),
        **_files(AttributeOwner(PHY, "OUTPUT", "voltage3"), aux_dac, outputs),
    }


def _monitor() -> AttributeMap:
    """The processor's supply and temperature monitor, which has 12 bits. Scales are in mV."""
    thermometer = {"offset": "-2219", "raw": "2600", "scale": "123.040771484"}
    layout = _files(AttributeOwner(MONITOR), {"sampling_frequency": "961538"})
    layout |= _files(AttributeOwner(MONITOR, "INPUT", "temp0"), thermometer)
    layout |= _files(
        AttributeOwner(MONITOR, "INPUT", "voltage8"), {"raw": "0", "scale": str(1000 / 4096)}
    )
    for place, volts in zip(_SUPPLIES, _SUPPLIES_V.values(), strict=True):
        layout |= _files(place, {"raw": str(round(volts / 3 * 4096)), "scale": str(3000 / 4096)})
    return layout


def _fpga() -> AttributeMap:
    """The two streaming cores, with their IQ corrections and the transmitter's tone generators."""
    correction = {"calibphase": "0.000000", "calibscale": "1.000000"}
    queue = {"data_available": "0", "length_align_bytes": "8", "watermark": "2048"}
    layout: AttributeMap = {}
    for place in STREAMS[DAC]:
        layout |= _files(place, correction, _RATES)
    for place in TONES:
        phase = "90000" if place in TONES[:2] else "0"
        tone = {"frequency": "9279985", "phase": phase, "raw": "1", "scale": "0.000000"}
        layout |= _files(place, tone, {"sampling_frequency": ""})
    for place in STREAMS[ADC]:
        shared: _Values = {**_RATES, "samples_pps": errno.ENODEV}
        layout |= _files(place, correction | {"calibbias": "0"}, shared)
    checks = "\n".join(f"CH{number} : PN9 : Out of Sync : PN Error" for number in range(2))
    for device, debug in ((DAC, {}), (ADC, {"pseudorandom_err_check": checks})):
        layout |= _files(AttributeOwner(device, "BUFFER"), queue)
        layout |= _files(AttributeOwner(device, "DEBUG"), {**debug, "direct_reg_access": ""})
    return layout
