"""Measures the room on the disk that holds the state folder."""

import os
from pathlib import Path

from agent.summary.message import DiskSpace

MB = 10**6


def disk_space(folder: Path) -> DiskSpace | None:
    """Return None if it is unknown. As in `df`, blocks that are kept for root count as neither free nor used."""
    try:
        disk = os.statvfs(folder)
    except OSError:
        return None
    free, used = disk.f_bavail * disk.f_frsize, (disk.f_blocks - disk.f_bfree) * disk.f_frsize
    return DiskSpace(free // MB, (used + free) // MB) if disk.f_blocks else None
