"""Serves the fleet's state as JSON and as a table."""

import time
from collections.abc import Mapping

import msgspec
from starlette.requests import Request
from starlette.responses import Response

from central.centre import Centre
from central.fleet.centre_state import database_disk, process_causes
from central.fleet.state import fleet_of
from central.fleet.tables import VERSION, cause_records, fleet_csv, site_record, time_text
from central.web import parameters


def fleet(centre: Centre, request: Request) -> Response:
    """Export every site, with the worst first."""
    parameters.refuse_unknown(request)
    sites = fleet_of(centre.database, now_s := int(time.time()), centre.options.silent_s)
    if request.url.path.endswith(".csv"):
        return csv_response("fleet", fleet_csv(sites))
    disk = database_disk(centre.database, centre.options)
    own = {
        "troubles": cause_records(process_causes(centre, now_s)),
        "disk_free_mb": disk.free_bytes // 10**6 if disk else None,
    }
    return json_response(now_s, {"centre": own, "sites": list(map(site_record, sites))})


def csv_response(name: str, table: str) -> Response:
    return Response(table, media_type="text/csv", headers={"Content-Disposition": f"attachment; filename={name}.csv"})


def json_response(now_s: int, content: Mapping[str, object]) -> Response:
    body = msgspec.json.encode({"version": VERSION, "time": time_text(now_s), **content})
    return Response(body, media_type="application/json")
