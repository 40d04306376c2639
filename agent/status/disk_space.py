"""Measures the room on the disk that holds the state folder."""

import shutil
from pathlib import Path

from agent.summary.message import DiskSpace

MB = 10**6


def disk_space(folder: Path) -> DiskSpace | None:
    """Return None if it is unknown. As in `df`, blocks that are kept for root count as neither free nor used."""
    try:
        usage = shutil.disk_usage(folder)
    except OSError:
        return None
    return DiskSpace(usage.free // MB, (usage.used + usage.free) // MB) if usage.total else None
