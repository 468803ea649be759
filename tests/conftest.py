import os
import signal
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")
# A job in the background inherits an ignored Ctrl-C, and would pass that on to its children.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def data():
    """The folder of public instances."""
    folder = os.environ.get("PACKCOVER_DATA")
    if not folder:
        pytest.skip("PACKCOVER_DATA is not set")
    return Path(folder)
