"""The chaos run: 200 kills, in about a quarter of an hour. Its exit status is 1 if anything went astray.

Usage: python -m benchmarks.chaos [KILLS [SEED]]
"""

import sys
import tempfile
from pathlib import Path

from tests.support.chaos import run_chaos

if __name__ == "__main__":
    kills, seed = map(int, [*sys.argv[1:], *["200", "1"][len(sys.argv) - 1 :]])
    with tempfile.TemporaryDirectory() as scratch:
        outcome = run_chaos(Path(scratch), kills, seed)
    print(*(f"{name}: {value}" for name, value in outcome._asdict().items()), sep="\n")
    sys.exit(bool(outcome.faults))
