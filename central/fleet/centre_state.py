"""Finds what is wrong with the centre itself."""

import contextlib
import shutil
from pathlib import Path
from typing import NamedTuple

from agent.summary.message import ROOM_TO_CLEAR
from central.centre import Centre
from central.fleet.causes import Cause, certificate_causes
from central.options import Options
from central.store.database import Database

LEAST_FREE_BYTES, LEAST_FREE_SHARE = 2**30, 0.05


class DatabaseDisk(NamedTuple):
    """The disk that holds the database is nearly full if it has fewer than `least_bytes` free."""

    free_bytes: int
    least_bytes: float


def database_disk(database: Database, options: Options) -> DatabaseDisk | None:
    """Measure the disk, or return None if it cannot be seen. PostgreSQL's can be seen only through `--db-disk`."""
    with contextlib.suppress(OSError):
        if options.db_disk:
            usage = shutil.disk_usage(options.db_disk)
            return DatabaseDisk(usage.free, max(LEAST_FREE_BYTES, LEAST_FREE_SHARE * usage.used))
        if database.is_sqlite:
            path = Path(str(database.name))
            least_bytes = max(LEAST_FREE_BYTES, LEAST_FREE_SHARE * path.stat().st_size)
            return DatabaseDisk(shutil.disk_usage(path).free, least_bytes)
    return None


def process_causes(centre: Centre, now_s: int) -> list[Cause]:
    """Return the centre's troubles with those of this process alone, which make no alert since another may be well."""
    trouble = centre.subscriber.trouble if centre.subscriber else ""
    own = [Cause("broker", 10, f"{trouble}, so sites that send through it look silent")] if trouble else []
    return own + centre_causes(centre.database, centre.options, now_s)


def centre_causes(database: Database, options: Options, now_s: int, *, was_nearly_full: bool = False) -> list[Cause]:
    """Return the centre's own troubles. A disk that was nearly full stays so until it has clearly more room."""
    causes = list(certificate_causes(options.alerts.certificate_expires_s, now_s))
    disk = database_disk(database, options)
    if disk and disk.free_bytes < disk.least_bytes * (ROOM_TO_CLEAR if was_nearly_full else 1):
        causes.append(Cause("disk", 10, f"the disk that holds its database has {disk.free_bytes // 2**20} MiB free"))
    return causes
