"""What this machine can hold."""

import math
import os
import re
import sys
from pathlib import Path

from phimesh.engine.errors import RunError

SPARE_DESCRIPTORS = 64


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def free_bytes() -> float:
    """The memory that is available, or infinity where that is not known."""
    meminfo = Path("/proc/meminfo")
    found = meminfo.exists() and re.search(r"MemAvailable:\s*(\d+) kB", meminfo.read_text())
    return int(found[1]) * 1024 if found else math.inf


def reserve_descriptors(connections: int) -> None:
    """Raise the limit on open files so far, for this process and its children, or say why not."""
    if sys.platform == "win32":
        return
    import resource

    needed = connections + SPARE_DESCRIPTORS
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        raise RunError(
            f"{connections} connections need {needed} file descriptors, and the limit is {hard}. "
            "Raise `ulimit -n`, or spread the nodes over more processes or hosts."
        ) from None
