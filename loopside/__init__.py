"""Space-mean speed, flow and density from loop detector data, as functions on arrays.

Four functions each apply one method to one lane: `section_speed`, `speed_from_classes`, `speed_from_occupancy` and
`speed_from_on_times`. `replay` and `calibrate` do what the commands of those names do, to a file or a data frame.
All of them run the estimators that run in the cabinet.

Modules whose names begin with an underscore are internal. Most import numpy, which a cabinet does not have, so the
public functions import those only when they are called.
"""

from agent import VERSION
from loopside.methods import section_speed, speed_from_classes, speed_from_occupancy, speed_from_on_times
from loopside.recordings import calibrate, replay
from loopside.results import InputWarning, SectionSpeeds, Speeds, TimedSpeeds, TunedSettings

__version__ = VERSION
__all__ = [
    "InputWarning",
    "SectionSpeeds",
    "Speeds",
    "TimedSpeeds",
    "TunedSettings",
    "calibrate",
    "replay",
    "section_speed",
    "speed_from_classes",
    "speed_from_occupancy",
    "speed_from_on_times",
]
