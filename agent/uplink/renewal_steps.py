"""Renewal by HTTP and renewal through a broker share these steps."""

import math
import subprocess
import sys
import threading
import time
from pathlib import Path

from agent.uplink.sender import UplinkError

KEY_MAKER, KEY_SIGNER = (Path(__file__).with_name(name) for name in ("key_maker.py", "key_signer.py"))
CHILD_S = 60.0
FIRST_PAUSE_S, LONGEST_PAUSE_S = 5.0, 6 * 3600.0
ONE_AT_A_TIME = threading.Lock()


class GrowingPause:
    """The pause between attempts grows, so that neither a fault nor a receiver that keeps asking wears out the card."""

    def __init__(self) -> None:
        self._began_s, self._pause_s = -math.inf, 0.0

    def is_over(self) -> bool:
        return time.monotonic() - self._began_s >= self._pause_s

    def begin(self) -> None:
        is_repeat = time.monotonic() - self._began_s < 2 * LONGEST_PAUSE_S
        self._pause_s = min(4 * self._pause_s, LONGEST_PAUSE_S) if is_repeat else FIRST_PAUSE_S
        self._began_s = time.monotonic()


def new_key() -> tuple[bytes, bytes]:
    """Return a new private key and its signing request, which a child process makes. Raises UplinkError."""
    key, _, signing_request = _output_of([KEY_MAKER], b"", "no key can be made").partition(b"\n\n")
    return key + b"\n", signing_request


def signature_of(statement: bytes, key_file: str) -> bytes:
    """Have a child process sign with the key in this file. Raises UplinkError."""
    return _output_of([KEY_SIGNER, key_file], statement, "the certificate's key cannot sign")


def _output_of(script: list[Path | str], data: bytes, failure: str) -> bytes:
    try:
        command = [sys.executable, "-P", *script]
        return subprocess.run(command, input=data, capture_output=True, timeout=CHILD_S, check=True).stdout
    except (OSError, subprocess.SubprocessError) as error:
        raise UplinkError(f"{failure} ({type(error).__name__}); check the installation") from None
