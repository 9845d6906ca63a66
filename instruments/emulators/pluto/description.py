"""The XML description of itself that the emulated Pluto gives each client."""

from xml.etree.ElementTree import Element, SubElement, tostring

from instruments.emulators.pluto.attributes import ADC, CHANNEL_NAMES, DAC, DEVICE_NAMES, STREAMS
from instruments.emulators.pluto.chip import NOMINAL_XO_HZ, Chip

_FORMATS = {ADC: "le:S12/16>>0", DAC: "le:S16/16>>0"}
_TAGS = {"DEBUG": "debug-attribute", "BUFFER": "buffer-attribute"}
_KEYS = {
    "context": "name description",
    "context-attribute": "name value",
    "device": "id name",
    "channel": "id type name",
    "scan-element": "index format",
    "attribute": "name filename",
    **dict.fromkeys(_TAGS.values(), "name"),
}
# Without a document type, libiio prints a complaint at every connection.
_PROLOGUE = '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{}]>'.format(
    "".join(
        f"<!ELEMENT {tag} ANY><!ATTLIST {tag} {' '.join(f'{k} CDATA #IMPLIED' for k in keys)}>"
        for tag, keys in zip(_KEYS, map(str.split, _KEYS.values()), strict=True)
    )
)


def context_xml(chip: Chip, serial: str) -> bytes:
    """Return the answer to PRINT. Only `emulated` and the names tell it from a radio's."""
    context = Element("context", name="network", description="ofdm-testbed's emulated Pluto")
    facts = {
        "hw_model": "Emulated PlutoSDR (AD9363A)",
        "hw_model_variant": "0",
        "hw_serial": serial,
        "fw_version": chip.firmware.name,
        "ad9361-phy,xo_correction": str(NOMINAL_XO_HZ),
        "ad9361-phy,model": "ad9363a",
        "local,kernel": "emulated",
        "emulated": "1",
    }
    for name, value in facts.items():
        SubElement(context, "context-attribute", name=name, value=value)
    devices = {
        key: SubElement(context, "device", id=key, name=n) for key, n in DEVICE_NAMES.items()
    }
    for place, attributes in chip.layout.items():
        parent = devices[place.device]
        if place.channel:
            parent = SubElement(parent, "channel", id=place.channel, type=place.kind.lower())
        if place in CHANNEL_NAMES:
            parent.set("name", CHANNEL_NAMES[place])
        if place in STREAMS.get(place.device, ()):
            index, layout = place.channel[-1], _FORMATS[place.device]
            SubElement(parent, "scan-element", index=index, format=layout)
        for name, attribute in attributes.items():
            element = SubElement(parent, _TAGS.get(place.kind, "attribute"), name=name)
            if place.channel:
                element.set("filename", attribute.filename)
    return (_PROLOGUE + tostring(context, "unicode")).encode()
