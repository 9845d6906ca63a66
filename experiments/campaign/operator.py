"""The person at the bench."""

from contextlib import AbstractContextManager

from analysis.tasks import Progress, no_stages
from testbed.errors import TestbedError


class Operator:
    """Who is told of progress and asked to change the bench. This one is absent."""

    def tell(self, text: str) -> None:
        """Pass on a line of news."""

    def warn(self, text: str) -> None:
        """Pass on a warning."""

    def stages(self, title: str) -> AbstractContextManager[Progress]:
        """Yield what to tell of one stage's progress."""
        return no_stages(title)

    def ask(self, instruction: str) -> None:
        """Return once `instruction` has been carried out. The transmitter is off meanwhile."""
        raise TestbedError(
            f"the next step needs a person ({instruction}), and no one answered. Run the campaign "
            "in a terminal"
        )
