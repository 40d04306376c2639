"""The parts of one running centre that its routes and background tasks share."""

import threading

from central.intake.mqtt.subscriber import BrokerSubscriber
from central.intake.writer import Writer
from central.options import Options
from central.store.archive_clock import ArchiveClock
from central.store.database import Database
from central.store.resend_requests import ResendRequester


class Centre:
    """Makes the parts, and starts none of them."""

    def __init__(self, database: Database, options: Options) -> None:
        self.database, self.options = database, options
        self.archive_clock = ArchiveClock(database)
        self.writer = Writer(database, self.archive_clock.now_s)
        self.resend_requester = ResendRequester(database, options.resend_after_s)
        self.subscriber = (
            BrokerSubscriber(options.broker, database, self.writer, self.resend_requester, options.authority)
            if options.broker
            else None
        )
        self.stopping = threading.Event()
