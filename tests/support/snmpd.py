"""Runs net-snmp's agent on the loopback address, with made-up detector totals behind `pass_persist`.

Run as a program, this file is that `pass_persist` script. It serves the numbers in a JSON file, by OID.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

SNMPD = shutil.which("snmpd", path=f"{os.defpath}:/usr/sbin")
DETECTORS = ".1.3.6.1.4.1.1206.4.2.1.2"
SEQUENCE = "5.1.0"


class Snmpd:
    """The community may write, so that a set would reach the script and be recorded."""

    def __init__(self, folder, values, period_s, community="public", most_bytes=None):
        """`values` are keyed by what follows DETECTORS. The sequence number rises every `period_s`."""
        self._folder = folder
        (folder / "values.json").write_text(json.dumps({"values": values, "period_s": period_s}))
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            number = free.getsockname()[1]
        self.url = f"udp://127.0.0.1:{number}"
        lines = [f"agentaddress udp:127.0.0.1:{number}", f"rwcommunity {community} 127.0.0.1"]
        lines += [f"pass_persist {DETECTORS} {sys.executable} -I -S {__file__} {folder}"]
        lines += [f"[snmp] sendMessageMaxSize {most_bytes}"] if most_bytes else []
        (folder / "snmpd.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        log = self._folder / "snmpd.log"
        command = [SNMPD, "-f", "-C", "-c", self._folder / "snmpd.conf", "-Lf", log, "-I", "pass_persist,vacm_conf"]
        self._process = subprocess.Popen(command, env={"MIBS": "", "SNMP_PERSISTENT_DIR": str(self._folder / "state")})
        while not (log.exists() and "NET-SNMP version" in log.read_text()):
            assert self._process.poll() is None, log.read_text()
            time.sleep(0.02)
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    @property
    def commands(self):
        """Return the kinds of request that reached the script."""
        return set((self._folder / "commands").read_text().split())


def _numbers(oid):
    return tuple(map(int, oid.strip(".").split(".")))


def _serve(folder):
    given = json.loads((folder / "values.json").read_text())
    with (folder / "commands").open("a", buffering=1) as commands:
        while command := sys.stdin.readline().strip():
            if command == "PING":
                print("PONG", flush=True)
                continue
            print(command, file=commands)
            asked = _numbers(sys.stdin.readline().strip())
            values = given["values"] | {SEQUENCE: int(time.time() // given["period_s"]) % 256}
            known = {_numbers(f"{DETECTORS}.{key}"): value for key, value in values.items()}
            oid = min((each for each in known if each > asked), default=None) if command == "getnext" else asked
            print(f".{'.'.join(map(str, oid))}\ninteger\n{known[oid]}" if oid in known else "NONE", flush=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
