"""Settings for uplinks, and the outbox with its uplinks running in this process."""

import json

from msgspec.structs import replace

from agent.config.load import parse
from agent.uplink.uplinks import Uplinks
from tests.support.commands import wait_for
from tests.support.messages import HEARTBEAT, message


def uplink_tables(*uplinks):
    """Each is a URL, or a dict of keys."""
    tables = [{"url": uplink} if isinstance(uplink, str) else uplink for uplink in uplinks]
    lines = (["[[uplink]]", *(f"{k} = {json.dumps(v, default=str)}" for k, v in table.items())] for table in tables)
    return "".join(f"\n{line}" for table in lines for line in table) + "\n"


class RunningUplinks:
    def __init__(self, state_dir, *uplinks, site="site", waiting=0):
        """With `waiting` summaries stored before the uplinks start."""
        settings = parse(f"[site]\nid = {json.dumps(site)}" + uplink_tables(*uplinks), "site.toml")
        self._site, self._next = site, 0
        self.uplinks = Uplinks(
            settings, state_dir, lambda view: (site, replace(HEARTBEAT, certificate_id=view.certificate_id))
        )
        self.add(waiting)
        self.uplinks.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.uplinks.close()

    def add(self, count=1, **options):
        numbers, self._next = range(self._next, self._next + count), self._next + count
        self.uplinks.outbox.add([message(number, site=self._site, **options) for number in numbers])
        self.uplinks.announce([])

    def view(self, index=0):
        return self.uplinks.views()[index]

    def wait_until_sent(self, index=0, seconds=20):
        wait_for(lambda: not self.view(index).backlog, seconds, 0.01)

    def wait_for_failure(self, words=""):
        wait_for(lambda: (view := self.view()).state == "failing" and words in view.cause, pause_s=0.01)
        return self.view()
