"""How much memory an object holds."""

import gc
import sys
from enum import Enum
from types import FunctionType


def size_of(root):
    """Bytes reachable from here. A number counts once for each place that holds it, as all take the same room."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        thing = waiting.pop()
        if thing is None or isinstance(thing, int | float):
            total += 8
        elif id(thing) not in seen and not isinstance(thing, type | FunctionType | Enum):
            seen.add(id(thing))
            total += sys.getsizeof(thing)
            waiting += gc.get_referents(thing)
    return total
