"""Where seeded tasks run, and how their results are stored."""

from analysis.tasks.executors import SERIAL as SERIAL
from analysis.tasks.executors import Executor as Executor
from analysis.tasks.executors import open_executor
from analysis.tasks.progress import Progress as Progress
from analysis.tasks.progress import Stages as Stages
from analysis.tasks.progress import no_progress as no_progress
from analysis.tasks.progress import no_stages as no_stages
from analysis.tasks.progress import part_of as part_of

__all__ = ["open_executor"]
