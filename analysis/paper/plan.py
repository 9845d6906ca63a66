"""Which links are simulated, and for how many frames."""

import math
from dataclasses import dataclass
from typing import Literal

from testbed.errors import InputError

N = 8
SPACING_HZ = 15e3
LINEWIDTH_HZ = 300.0  # the paper's rho = 0.02
NO_NOISE = math.inf  # as an SNR; what errors are left there are the floor
MOST_EFFORT = 100

NAMES = ("cpe", "cis", "uls", "uls-lft", "nls", "nls-lft", "gls", "smoother")
OMEGA_NAMES = ("uls", "uls-lft", "smoother")
IDEAL = "ideal"  # the link without phase noise

GLS_BEST, DD_BEST = "gls, best N", "dd, best N"
# Each point's best is picked in hindsight, which favours these two.
TRIED = {
    GLS_BEST: tuple(f"gls, N = {n}" for n in (2, 3, 4, 6, 8, 12, 16, 20)),
    DD_BEST: tuple(f"dd, N = {n}" for n in (5, 9, 17)),
    "soft-dd": ("soft-dd",),
}

PHASE_SNRS_DB = (0, 5, 10, 15, 20, 25, 30, 35, 40)
LOW_SNR_DB, HIGH_SNR_DB = 10, 30  # where the paper draws densities
RHOS = (0.005, 0.01, 0.02, 0.04, 0.07, 0.1)
CLAIM_SNRS_DB = (10, 14, 18, 22, 26, 30)
NEAR_IDEAL_DB = 1


@dataclass(frozen=True)
class Settings:
    """All that a user can choose. The results depend on nothing else."""

    full: bool = False
    seed: int = 0
    traceback_depth: int | None = None  # the decoder's; None for the whole codeword
    effort: float = 1.0  # multiplies the mode's numbers of frames

    def __post_init__(self) -> None:
        if not 0 < self.effort <= MOST_EFFORT:
            raise InputError(
                f"the effort is {self.effort:g}. Give a factor above 0 and at most {MOST_EFFORT}."
            )
        if self.seed < 0:
            raise InputError(f"the seed is {self.seed}. Give one that is not negative.")
        if self.traceback_depth is not None and self.traceback_depth < 1:
            raise InputError("the traceback depth must be at least 1; the paper uses 35.")

    @property
    def mode(self) -> str:
        return "full" if self.full else "quick"


@dataclass(frozen=True)
class PaperPoint:
    """One link, and what is measured on it. Frame f has the same random numbers at every point."""

    kind: Literal["errors", "rivals", "phase", "omega", "bound"]
    snr_db: float
    linewidth_hz: float = LINEWIDTH_HZ
    modulation: str = "16qam"
    known_channel: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        """What is measured, in the order of the results' second axis."""
        errors = NAMES if self.linewidth_hz else (IDEAL,)
        kinds = {"errors": errors, "phase": NAMES, "omega": OMEGA_NAMES, "bound": ("bound",)}
        return (kinds | {"rivals": sum(TRIED.values(), ())})[self.kind]

    @property
    def channel(self) -> str:
        return "known" if self.known_channel else "estimated"

    @property
    def stem(self) -> str:
        """A name for its files."""
        link = f"{self.modulation}-{self.linewidth_hz:g}hz-{self.snr_db:g}db"
        return f"{self.kind}-{self.channel}-{link}"


@dataclass(frozen=True)
class Case:
    """A link whose coded BER is swept over SNR."""

    modulation: str
    linewidth_hz: float
    known_channel: bool
    snrs_db: tuple[float, ...]

    @property
    def channel(self) -> str:
        return "known" if self.known_channel else "estimated"

    @property
    def label(self) -> str:
        return f"{self.modulation.removesuffix('qam')}-QAM, {self.linewidth_hz:g} Hz"

    def point(self, snr_db: float, name: str = "gls") -> PaperPoint:
        """Return the point at which an estimator, or the ideal link, is measured."""
        linewidth_hz = 0 if name == IDEAL else self.linewidth_hz
        kind: Literal["errors", "rivals"] = "rivals" if name in TRIED else "errors"
        return PaperPoint(kind, snr_db, linewidth_hz, self.modulation, self.known_channel)


KNOWN = Case("16qam", LINEWIDTH_HZ, True, (10, 14, 18, 20, 22, 24, 26, 30))
ESTIMATED = Case("16qam", LINEWIDTH_HZ, False, KNOWN.snrs_db)
HARDER = (
    Case("16qam", 1500, True, (18, 20, 22, 24, 26, 30)),
    Case("64qam", 300, True, (24, 26, 28, 30, 34)),
    Case("64qam", 1500, True, (24, 26, 28, 30, 34, 40)),
)
CASES = (KNOWN, *HARDER, ESTIMATED)
WITH_RIVALS = (KNOWN, HARDER[-1])


def rho_point(rho: float, kind: Literal["phase", "bound"] = "phase") -> PaperPoint:
    """Return the point of the sweep over linewidth / subcarrier spacing."""
    return PaperPoint(kind, HIGH_SNR_DB, round(rho * SPACING_HZ))


def plan(settings: Settings) -> dict[PaperPoint, int]:
    """Return the number of frames at each point."""
    frames: dict[PaperPoint, int] = {}
    snr_db: float

    def add(point: PaperPoint, quick: int, full: int, least: int = 2) -> None:
        count = max(least, round((full if settings.full else quick) * settings.effort))
        frames[point] = max(frames.get(point, 0), count)

    for snr_db in PHASE_SNRS_DB:
        add(PaperPoint("phase", snr_db), 16, 96)
        add(PaperPoint("bound", snr_db), 3, 12, least=1)
    for rho in RHOS:
        add(rho_point(rho), 32, 192)
        add(rho_point(rho, "bound"), 3, 12, least=1)
    for snr_db in (LOW_SNR_DB, HIGH_SNR_DB):
        add(PaperPoint("phase", snr_db), 128, 800)
    add(PaperPoint("omega", HIGH_SNR_DB), 32, 192)

    for case in CASES:
        # An estimated channel holds for a frame, so each frame tells less about the fading.
        sizes = {KNOWN: (40, 288), ESTIMATED: (48, 320)}.get(case, (20, 128))
        for snr_db in case.snrs_db:
            add(case.point(snr_db), *sizes)
            add(case.point(snr_db, IDEAL), *sizes)
            if case in WITH_RIVALS:
                add(case.point(snr_db, GLS_BEST), *sizes)
        # A floor comes from rare turns of the phase, which are not sampled by importance.
        add(case.point(NO_NOISE), 48, 448)
        if case in WITH_RIVALS:
            add(case.point(NO_NOISE, GLS_BEST), 16, 128)
        if case not in HARDER:
            for snr_db in CLAIM_SNRS_DB:
                add(case.point(snr_db - NEAR_IDEAL_DB, IDEAL), *sizes)
    return frames
