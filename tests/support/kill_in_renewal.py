"""Runs `loopside`, but kills itself at the Nth step of a renewal. N comes first.

There is a step before and after the request, each sync and the renaming of the file. The last step follows the first
use of the new credential. Through a broker, there are also steps around the making of the key and of each proof.
"""

import os
import pathlib
import signal
import sys
import threading

from agent.cli.main import main
from agent.uplink import mqtt_renewal, renewed_store
from agent.uplink.http_connection import HttpConnection
from agent.uplink.mqtt import MqttSender
from agent.uplink.renewal import Renewer

steps_left = int(sys.argv.pop(1))
renewing = set()


def step():
    global steps_left
    steps_left -= threading.current_thread() in renewing
    if steps_left == 0:
        os.kill(os.getpid(), signal.SIGKILL)


def counted(function):
    def call(*arguments):
        step()
        result = function(*arguments)
        step()
        return result

    return call


def renew(self, kind, original=Renewer._renew):
    renewing.add(threading.current_thread())
    original(self, kind)


def answer(self, challenge, original=mqtt_renewal.MqttRenewer._answer):
    if challenge.is_due:
        renewing.add(threading.current_thread())
    original(self, challenge)


Renewer._renew, mqtt_renewal.MqttRenewer._answer = renew, answer
for owner, name in ((mqtt_renewal, "new_key"), (mqtt_renewal, "signature_of"), (MqttSender, "_publish_proof")):
    setattr(owner, name, counted(getattr(owner, name)))
for owner, name in ((HttpConnection, "exchange"), (renewed_store, "sync"), (pathlib.Path, "replace")):
    setattr(owner, name, counted(getattr(owner, name)))
main()
