"""The page that lists every site, with the worst first."""

import time

from starlette.requests import Request
from starlette.responses import Response

from central.centre import Centre
from central.fleet.centre_state import process_causes
from central.fleet.state import SiteState, fleet_of
from central.web.fleet_map import fleet_map
from central.web.rendering import render

SITES_ON_A_PAGE = 200


def show(centre: Centre, request: Request) -> Response:
    """Show one page of the sites that match `find`."""
    sites = fleet_of(centre.database, now_s := int(time.time()), centre.options.silent_s)
    text = request.query_params.get("find", "").strip()
    found = [site for site in sites if text.casefold() in _searched_text(site).casefold()]
    pages = range(1, max(-(-len(found) // SITES_ON_A_PAGE), 1) + 1)
    asked = request.query_params.get("page", "1")
    page = int(asked) if asked in map(str, pages) else 1
    shown = found[(page - 1) * SITES_ON_A_PAGE : page * SITES_ON_A_PAGE]
    counts = {"total": len(sites), "troubled": sum(bool(site.troubles) for site in sites)}
    counts["blocked"] = sum(bool(site.standstills) for site in sites)
    drawn = fleet_map(centre.database, found, centre.options.corridors.values(), request.query_params.get("units"))
    counts["unmapped"] = len(found) - len(drawn["sites"])
    counts |= {"page": page, "pages": len(pages)}
    own = process_causes(centre, now_s)
    return render(centre, request, "fleet", sites=shown, map=drawn, find=text, centre_causes=own, **counts)


def _searched_text(site: SiteState) -> str:
    marks = {"standstill": site.standstills, "muted": site.muted_until_s}
    return " ".join([site.name, *site.troubles, *(word for word, is_so in marks.items() if is_so)])
