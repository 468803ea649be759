import os
import signal
from contextlib import nullcontext
from pathlib import Path

import matplotlib
import pytest
from instances import as_if_large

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


@pytest.fixture(params=["small", "as if large"])
def both_paths(request):
    with as_if_large() if request.param == "as if large" else nullcontext():
        yield request.param
