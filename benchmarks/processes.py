"""Whole processes from the shell: `packcover solve` and CSDP, on a max-cut file."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import cases
import peers
import timing
from timing import OURS, timed

import packcover as pc

LIMIT, PEER_LIMIT = 60, 6


def from_shell(command, folder, limit):
    """Task: Numba's cache is the folder, so the first run in a folder compiles what it needs."""
    settings = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    options = {"cwd": folder, "env": settings, "capture_output": True, "check": True}
    return {"seconds": timed(lambda: subprocess.run(command, timeout=limit, **options))[1]}


def compared(name):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        pc.write(cases.load(name), folder / "model.dat-s")
        commands = {OURS: [sys.executable, "-m", "packcover", "solve", "model.dat-s"]}
        if shutil.which("csdp"):
            commands["CSDP"] = peers.command("CSDP", folder, 1e-3, False)[:2]  # it saves no answer

        def run(tool, limit):
            arguments = commands[tool], folder, limit
            return timing.measure("shell", from_shell, *arguments, limit=limit, grace=2)

        cold = run(OURS, LIMIT)
        warm = timing.race(partial(run, OURS, LIMIT), run, list(commands)[1:], PEER_LIMIT)
    return warm | {"cold": [cold]}


def processes(smoke):
    for name in ["maxcut-20"] if smoke else ["maxcut-250", "maxcut-500", "maxcut-2000"]:
        yield name, partial(compared, name)
