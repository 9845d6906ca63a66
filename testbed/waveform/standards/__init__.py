"""The waveforms of broadcast and cellular standards. Each is a file, and a line in this table."""

from testbed.waveform.standards.dvb_t import DvbTWaveform
from testbed.waveform.standards.lte.waveform import LteWaveform
from testbed.waveform.standards.nr import NrWaveform
from testbed.waveform.standards.standard import StandardWaveform

STANDARDS: dict[str, type[StandardWaveform | LteWaveform]] = {
    "nr": NrWaveform,
    "dvb-t": DvbTWaveform,
    "lte": LteWaveform,
}
