"""The least that polling Canoga cards can cost with pyserial: five requests a second on each port, and their replies.

Usage: python benchmarks/bare_loop.py REQUEST_IN_HEX REPLY_SIZE PORT...
"""

import sys
import time

import serial

request, size = bytes.fromhex(sys.argv[1]), int(sys.argv[2])
ports = [serial.Serial(name, 9600, timeout=0.75) for name in sys.argv[3:]]
print("ready", flush=True)
while True:
    began_s = time.monotonic()
    for port in ports:
        port.write(request)
    for port in ports:
        assert len(port.read(size)) == size
    time.sleep(max(began_s + 0.2 - time.monotonic(), 0))
