import shutil

import pytest

from tests.experiments.campaign.samples import finished, saved


@pytest.fixture(scope="package")
def _measured(tmp_path_factory):
    home = tmp_path_factory.mktemp("campaign")
    return finished(saved(home), home / "out")[0].path


@pytest.fixture
def measured(_measured, tmp_path):
    """A finished campaign's folder, moved away from where it was made."""
    return shutil.copytree(_measured, tmp_path / "été 2" / "moved")
