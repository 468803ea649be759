import os
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture
def data():
    """The folder of public instances."""
    folder = os.environ.get("PACKCOVER_DATA")
    if not folder:
        pytest.skip("PACKCOVER_DATA is not set")
    return Path(folder)
