"""Memory and processor time of the service. Linux only.

Usage: python -m benchmarks.footprint
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from tests.support.commands import BIN

LANES = 8
SERVICE_S = 60


def peak_mib(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024 if "VmHWM:" in status else 0.0


def processor_s(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def service(folder: Path) -> None:
    serve = [BIN / "loopside-sim", "serve", f"--lanes={LANES}", f"--rows={folder}"]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as simulator:
        (folder / "site.toml").write_bytes(simulator.stdout.read())
        run = [BIN / "loopside", "run", f"--config={folder}/site.toml", f"--state-dir={folder}"]
        with subprocess.Popen(run, stderr=subprocess.DEVNULL) as process:
            time.sleep(3)
            before_s = processor_s(process.pid)
            time.sleep(SERVICE_S)
            share = (processor_s(process.pid) - before_s) / SERVICE_S
            print(f"service, {LANES} lanes: {peak_mib(process.pid):.1f} MiB, {share:.1%} of a core")
            process.terminate()
        simulator.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        service(Path(scratch))
