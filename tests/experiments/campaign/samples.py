"""Campaigns small enough to run many times."""

from experiments.campaign import load_campaign, run_campaign

WAVEFORM = "waveform = { fft_size = 64, symbols = 8, pilot_count = 8 }\n"
TINY = f"""\
{WAVEFORM}estimators = ["cpe", "gls"]
frames_per_capture = 2
twin_effort = 0

[link]
rx_oscillator = "2 kHz"

[sweep]
snr_db = [30, 8]

[stop]
errored_frames = 5
min_captures = 2
max_captures = 4
"""
PLUTO = f"""\
{WAVEFORM}estimators = ["cpe"]
carrier_hz = "915 MHz"
twin_effort = 0
retries = 0
reconnect_s = 0

[transmitter]
radio = "pluto"
gain_db = -20

[receiver]
gain_db = 30

[stop]
max_captures = 4
"""


def saved(folder, text=TINY, name="tiny.toml"):
    path = folder / name
    path.write_text(text, "utf-8")
    return path


def finished(path, out, addresses=None, **options):
    """Run a campaign file without drawing its report."""
    return run_campaign(load_campaign(path, addresses), out, report=False, **options)


def contents(folder, pattern="*"):
    """Every file's bytes by its relative name. Hidden files are drafts and the lock."""
    paths = (path for path in folder.rglob(pattern) if path.is_file() and path.name[0] != ".")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
