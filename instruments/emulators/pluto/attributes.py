"""The devices, channels and attributes that a Pluto shows, with their values at boot."""

from collections.abc import Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring


class Place(NamedTuple):
    """Where attributes are. `kind` is INPUT or OUTPUT for a channel, else DEBUG or empty."""

    device: str
    kind: str = ""
    channel: str = ""


PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
DEVICE_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}

CHIP, CHIP_DEBUG, FIR = Place(PHY), Place(PHY, "DEBUG"), Place(PHY, "INPUT", "out")
RX, TX = Place(PHY, "INPUT", "voltage0"), Place(PHY, "OUTPUT", "voltage0")
RX_LO, TX_LO = Place(PHY, "OUTPUT", "altvoltage0"), Place(PHY, "OUTPUT", "altvoltage1")
TONES = [Place(DAC, "OUTPUT", f"altvoltage{number}") for number in range(4)]

_CHANNEL_NAMES = {
    RX_LO: "RX_LO",
    TX_LO: "TX_LO",
    **dict(zip(TONES, ("TX1_I_F1", "TX1_I_F2", "TX1_Q_F1", "TX1_Q_F2"), strict=True)),
}
_FORMATS = {ADC: "le:S12/16>>0", DAC: "le:S16/16>>0"}

# Without a document type, libiio prints a complaint at every connection.
_PROLOGUE = (
    '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context ['
    "<!ELEMENT context ANY><!ELEMENT device ANY><!ELEMENT channel ANY>"
    "<!ELEMENT context-attribute EMPTY><!ELEMENT scan-element EMPTY>"
    "<!ELEMENT attribute EMPTY><!ELEMENT debug-attribute EMPTY>"
    + "".join(
        f"<!ATTLIST {element} {' '.join(f'{key} CDATA #IMPLIED' for key in keys.split())}>"
        for element, keys in {
            "context": "name description",
            "context-attribute": "name value",
            "device": "id name",
            "channel": "id type name",
            "scan-element": "index format",
            "attribute": "name",
            "debug-attribute": "name",
        }.items()
    )
    + "]>"
)


def boot_values(xo_hz: int) -> dict[Place, dict[str, str]]:
    """Return every attribute. Those that are empty here are worked out when they are read."""
    rates = {"sampling_frequency": "", "sampling_frequency_available": ""}
    lo = {"frequency_available": "[325000000 1 3800000000]", "powerdown": "0"}
    tone = {"frequency": "9279985", "raw": "1", "scale": "0.000000"}
    return {
        CHIP: {
            "calib_mode": "auto",
            "calib_mode_available": "auto manual manual_tx_quad tx_quad rf_dc_offs",
            "ensm_mode": "fdd",
            "ensm_mode_available": "sleep wait alert fdd",
            "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
            "rx_path_rates": "",
            "tx_path_rates": "",
            "xo_correction": str(xo_hz),
            "xo_correction_available": f"[{xo_hz - 8000} 1 {xo_hz + 8000}]",
        },
        CHIP_DEBUG: {"loopback": "0", "loopback_available": "0 1 2", "direct_reg_access": ""},
        RX: {
            **rates,
            "bb_dc_offset_tracking_en": "1",
            "gain_control_mode": "slow_attack",
            "gain_control_mode_available": "manual fast_attack slow_attack hybrid",
            "hardwaregain": "71.000000 dB",
            "hardwaregain_available": "",
            "quadrature_tracking_en": "1",
            "rf_bandwidth": "18000000",
            "rf_bandwidth_available": "[200000 1 56000000]",
            "rf_dc_offset_tracking_en": "1",
            "rf_port_select": "A_BALANCED",
            "rf_port_select_available": "A_BALANCED",
        },
        TX: {
            **rates,
            "hardwaregain": "-10.000000 dB",
            "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
            "rf_bandwidth": "18000000",
            "rf_bandwidth_available": "[200000 1 40000000]",
            "rf_port_select": "A",
            "rf_port_select_available": "A",
        },
        RX_LO: {**lo, "frequency": "2400000000"},
        TX_LO: {**lo, "frequency": "2450000000"},
        FIR: {"voltage_filter_fir_en": "0"},
        **{Place(DAC, "OUTPUT", f"voltage{number}"): dict(rates) for number in range(2)},
        **{place: {**tone, "phase": "90000" if place in TONES[:2] else "0"} for place in TONES},
        Place(DAC, "DEBUG"): {"direct_reg_access": ""},
        **{Place(ADC, "INPUT", f"voltage{number}"): dict(rates) for number in range(2)},
        Place(ADC, "DEBUG"): {"direct_reg_access": ""},
    }


def context_xml(values: Mapping[Place, Mapping[str, str]], serial: str) -> bytes:
    """Return the description that a client asks for first."""
    context = Element("context", name="network", description="ofdm-testbed's emulated Pluto")
    facts = {
        "hw_model": "Emulated PlutoSDR (AD9363A)",
        "hw_serial": serial,
        "fw_version": "emulated",
        "emulated": "1",
    }
    for name, value in facts.items():
        SubElement(context, "context-attribute", name=name, value=value)
    devices = {
        key: SubElement(context, "device", id=key, name=n) for key, n in DEVICE_NAMES.items()
    }
    for place, attributes in values.items():
        parent = devices[place.device]
        if place.channel:
            parent = SubElement(parent, "channel", id=place.channel, type=place.kind.lower())
            if place in _CHANNEL_NAMES:
                parent.set("name", _CHANNEL_NAMES[place])
            elif place.device in _FORMATS:
                index, layout = place.channel[-1], _FORMATS[place.device]
                SubElement(parent, "scan-element", index=index, format=layout)
        for name in attributes:
            if place.kind != "DEBUG":
                SubElement(parent, "attribute", name=name)
            elif not name.endswith("_available"):
                SubElement(parent, "debug-attribute", name=name)
    return (_PROLOGUE + tostring(context, "unicode")).encode()
