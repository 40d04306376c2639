"""Tells cabinets when to renew their tokens and certificates, and gives them the new ones."""

import math
import time

import msgspec
from sqlalchemy.exc import SQLAlchemyError
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from agent.log import log
from agent.summary import renewal
from agent.summary.renewal import RenewalReply, RenewalRequest
from central.options import Options
from central.store.credentials import Credential, add_renewal, due_for_renewal, new_token
from central.store.database import Database
from central.web.cabinet_login import CabinetLogin, Caller
from central.web.request_body import read_body

REREAD_S = 2.0


class RenewalRoutes:
    def __init__(self, database: Database, options: Options, login: CabinetLogin) -> None:
        self._database, self._login = database, login
        self._authority, self._token_days = options.authority, options.renew_tokens_days
        self._due: set[str] = set()
        self._reread_s = -math.inf

    async def headers_for(self, caller: Caller) -> dict[str, str]:
        """Return the header that asks this caller to renew a credential, if one is due."""
        if time.monotonic() >= self._reread_s:
            self._reread_s = time.monotonic() + REREAD_S
            try:
                self._due = await run_in_threadpool(due_for_renewal, self._database, int(time.time()), self._token_days)
            except SQLAlchemyError:  # The caller's message is stored, and must be acknowledged.
                return {}
        due = [each.kind for each in caller.credentials if each.sha256 in self._due and self._can_renew(each)]
        return {renewal.HEADER: due[0]} if due else {}

    async def renew(self, request: Request) -> Response:
        caller = await self._login.identify(request)
        try:
            asked = msgspec.json.decode(await read_body(request, renewal.LARGEST), type=RenewalRequest)
            secret = await run_in_threadpool(self._issue, caller, asked)
        except (ValueError, RecursionError) as error:
            raise HTTPException(400, f"The request cannot be used: {str(error)[:200]}.") from None
        if secret is None:
            raise HTTPException(409, f"No {asked.kind} that you presented is due for renewal.")
        log.info("a credential was renewed", site=caller.site, kind=asked.kind)
        reply = msgspec.json.encode(RenewalReply(1, secret))
        return Response(reply, media_type="application/json", headers={"Cache-Control": "no-store"})

    def _can_renew(self, credential: Credential) -> bool:
        """Say whether there can be a successor."""
        if credential.kind == "token":
            return True
        return self._authority is not None and self._authority.can_renew(credential.expires_s)

    def _issue(self, caller: Caller, asked: RenewalRequest) -> str | None:
        old = next((each for each in caller.credentials if each.kind == asked.kind and self._can_renew(each)), None)
        if old is None:
            return None
        now_s = int(time.time())
        if asked.kind == "token":
            secret, new = new_token(now_s)
        else:
            assert self._authority
            assert caller.certificate
            secret, new = self._authority.renew(caller.certificate, asked.signing_request, now_s)
        return secret if add_renewal(self._database, old.sha256, new, now_s, self._token_days) else None
