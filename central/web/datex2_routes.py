"""Serves the DATEX II site table and measured data."""

import functools
import time
import zlib
from collections.abc import Iterable, Iterator
from itertools import islice

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from agent.summary.rows import start_text
from central.centre import Centre
from central.datex2.sites import cabinets_of, table_version
from central.web import parameters

PATHS = tuple(f"/datex2/{version}/{name}.xml" for version in ("v2", "v3") for name in ("sites", "measured"))
PIECES_AT_ONCE = 1000
_GZIP_WINDOW = 31
_TEMPLATES = Environment(
    loader=PackageLoader("central.datex2"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["utc"] = start_text
_TEMPLATES.globals["cached"] = functools.lru_cache(256)


def publish(centre: Centre, request: Request) -> Response:
    """Stream the document that the path names, compressed if the client takes gzip."""
    parameters.refuse_unknown(request)
    version, name = request.url.path.split("/")[-2:]
    now_s = int(time.time())
    if not (cabinets := cabinets_of(centre.database, now_s, centre.options.silent_s)):
        raise HTTPException(404, "No cabinet has sent a summary yet, and a DATEX II document needs at least one site.")
    table = table_version(centre.database, cabinets, now_s)
    headers = {"Vary": "Accept-Encoding"}
    if name == "sites.xml":
        headers["ETag"] = tag = f'W/"{table}"'
        if tag in request.headers.get("If-None-Match", ""):
            return Response(status_code=304, headers=headers)
    template = _TEMPLATES.get_template(f"{version}-{name}")
    body = _in_chunks(
        template.generate(cabinets=cabinets, table=table, now_s=now_s, publisher=centre.options.publisher)
    )
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        body, headers["Content-Encoding"] = _gzipped(body), "gzip"
    return StreamingResponse(body, headers=headers, media_type="application/xml; charset=utf-8")


def _in_chunks(pieces: Iterator[str]) -> Iterator[bytes]:
    while chunk := list(islice(pieces, PIECES_AT_ONCE)):
        yield "".join(chunk).encode()


def _gzipped(chunks: Iterable[bytes]) -> Iterator[bytes]:
    compressor = zlib.compressobj(wbits=_GZIP_WINDOW)
    yield from map(compressor.compress, chunks)
    yield compressor.flush()
