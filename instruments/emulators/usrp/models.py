"""The ranges, clocks and ports of each model that can be stood in for, as UHD gives them."""

from dataclasses import dataclass, field

from instruments.radio import Range

# The ratios of master clock to sample rate. A CIC filter takes what two halfband filters leave.
_RATIOS = (*range(1, 129), *range(130, 257, 2), *range(260, 513, 4))
_RFNOC_RATIOS = tuple(sorted({cic << halfbands for cic in range(1, 256) for halfbands in range(3)}))
_UBX_ANTENNAS = {"tx": ("TX/RX", "CAL"), "rx": ("TX/RX", "RX2", "CAL")}


@dataclass(frozen=True)
class Model:
    """One kind of USRP. The nominal gains are those at which the link's SNR holds.

    `kind` is its `type` in device arguments. `queue_samples` is what lies between `send` and the
    DAC. The first transmit antenna and the second receive antenna are the defaults.
    """

    name: str
    kind: str
    channels: int
    carriers_hz: Range
    bandwidths_hz: Range
    gains_db: dict[str, Range]
    nominal_gains_db: dict[str, float]
    clocks_hz: Range | tuple[float, ...]
    default_clock_hz: float
    clock_sources: tuple[str, ...]
    daughterboard: str  # May hold {side} and {channel}.
    antennas: dict[str, tuple[str, ...]]
    ratios: tuple[int, ...]
    queue_samples: int
    lo_sources: dict[str, tuple[str, ...]] = field(default_factory=dict)
    antenna_aliases: dict[str, str] = field(default_factory=dict)

    @property
    def rfnoc(self) -> bool:
        """Whether its FPGA is of the RFNoC generation."""
        return self.kind not in ("b200", "usrp2")


MODELS = {
    "B210": Model(
        name="B210",
        kind="b200",
        channels=2,
        carriers_hz=Range(50e6, 6e9),
        bandwidths_hz=Range(200e3, 56e6),
        gains_db={"tx": Range(0, 89.75, 0.25), "rx": Range(0, 76, 1)},
        nominal_gains_db={"tx": 60, "rx": 40},
        clocks_hz=Range(220e3, 61.44e6),
        default_clock_hz=16e6,
        clock_sources=("internal", "external"),
        daughterboard="FE-{side}{channel}",
        antennas={"tx": ("TX/RX",), "rx": ("TX/RX", "RX2")},
        ratios=_RATIOS,
        queue_samples=16 * 2040,  # Unless num_send_frames says otherwise.
    ),
    "N210": Model(  # With a UBX-40, and no GPSDO.
        name="N210",
        kind="usrp2",
        channels=1,
        carriers_hz=Range(10e6, 6e9),
        bandwidths_hz=Range(40e6, 40e6),
        gains_db={"tx": Range(0, 31.5, 0.5), "rx": Range(0, 38, 0.05)},
        nominal_gains_db={"tx": 28, "rx": 20},
        clocks_hz=(100e6,),
        default_clock_hz=100e6,
        clock_sources=("internal", "external", "mimo"),
        daughterboard="UBX {side}",
        antennas=_UBX_ANTENNAS,
        ratios=_RATIOS[3:],  # Gigabit Ethernet carries no more than 25 MS/s.
        queue_samples=1 << 18,
    ),
    "N310": Model(
        name="n310",
        kind="n3xx",
        channels=4,
        carriers_hz=Range(1e6, 6e9),
        bandwidths_hz=Range(20e6, 100e6),
        gains_db={"tx": Range(0, 65, 0.5), "rx": Range(0, 75, 0.5)},
        nominal_gains_db={"tx": 45, "rx": 40},
        clocks_hz=(122.88e6, 125e6, 153.6e6),
        default_clock_hz=125e6,
        clock_sources=("external", "internal", "gpsdo"),
        daughterboard="Magnesium",
        antennas={"tx": ("TX/RX",), "rx": ("TX/RX", "RX2", "CAL", "LOCAL")},
        ratios=_RFNOC_RATIOS,
        queue_samples=1 << 16,
        lo_sources={"rfic": ("internal", "external"), "lowband": ("internal",)},
    ),
    "X310": Model(  # With two UBX-160.
        name="X310",
        kind="x300",
        channels=2,
        carriers_hz=Range(10e6, 6e9),
        bandwidths_hz=Range(160e6, 160e6),
        gains_db={"tx": Range(0, 31.5, 0.5), "rx": Range(0, 37.5, 0.5)},
        nominal_gains_db={"tx": 28, "rx": 20},
        clocks_hz=Range(184.32e6, 200e6),
        default_clock_hz=200e6,
        clock_sources=("internal", "external", "gpsdo"),
        daughterboard="UBX {side}",
        antennas=_UBX_ANTENNAS,
        ratios=_RFNOC_RATIOS,
        queue_samples=1 << 17,
    ),
    "X410": Model(  # With the 200 MHz FPGA image.
        name="x410",
        kind="x4xx",
        channels=4,
        carriers_hz=Range(1e6, 8e9),
        bandwidths_hz=Range(400e6, 400e6),
        gains_db={"tx": Range(0, 60, 1), "rx": Range(0, 60, 1)},
        nominal_gains_db={"tx": 56, "rx": 30},
        clocks_hz=(245.76e6, 250e6),
        default_clock_hz=245.76e6,
        clock_sources=("mboard", "internal", "external", "gpsdo"),
        daughterboard="ZBX",
        antennas={
            "tx": ("TX/RX0", "CAL_LOOPBACK"),
            "rx": ("TX/RX0", "RX1", "CAL_LOOPBACK", "TERMINATION"),
        },
        ratios=_RFNOC_RATIOS,
        queue_samples=1 << 16,
        lo_sources=dict.fromkeys(("LO1", "LO2", "rfdc"), ("internal", "external")),
        antenna_aliases={"TX/RX": "TX/RX0", "RX2": "RX1"},
    ),
}
