"""The limits that Linux's control groups put on a container or a scheduler's job."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path, PurePosixPath

ROOT, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def limits(controller: str, *files: str) -> list[list[int]]:
    """The integers in `files`, for this process's control group and for each group above it.

    `controller` is "" in version 2 of control groups, and a name such as "memory" in version 1.
    A group that sets no limit, or lacks the files, is left out.
    """
    group = PurePosixPath()
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
    found = []
    for folder in (group, *group.parents):
        with suppress(OSError, ValueError):
            words = " ".join((ROOT / controller / folder / name).read_text() for name in files)
            found.append([int(word) for word in words.split()])
    return [numbers for numbers in found if min(numbers, default=0) > 0]
