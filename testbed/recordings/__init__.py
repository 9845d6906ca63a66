"""Recordings: IQ files of any kind in, SigMF out."""

from testbed.recordings.diagnosis import explain_absence
from testbed.recordings.folders import find_recordings
from testbed.recordings.levels import Levels, level_warnings, measure_levels
from testbed.recordings.opening import open_recording
from testbed.recordings.recording import Recording, from_array
from testbed.recordings.resampling import resampled
from testbed.recordings.writing import FORMAT_VERSION, write_recording

__all__ = [
    "FORMAT_VERSION",
    "Levels",
    "Recording",
    "explain_absence",
    "find_recordings",
    "from_array",
    "level_warnings",
    "measure_levels",
    "open_recording",
    "resampled",
    "write_recording",
]
