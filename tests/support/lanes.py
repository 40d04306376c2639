"""One lane's estimator, fed by hand."""

from agent.config.schema import Lane, Station
from agent.estimation.lane import LaneEstimator
from drivers.readings import Measures

DUAL_LOOP = Measures.EACH_SPEED | Measures.EACH_ON_TIME | Measures.LENGTHS
CLASSES = Measures.MEAN_SPEED | Measures.SPEED_CLASSES


def new_lane(measures=DUAL_LOOP, *, section_m=None, cycle_s=30, open_cycles=2, **settings):
    station = Station(name="s", section_m=section_m)
    return LaneEstimator(station, Lane(name="1", **settings), measures, 0, cycle_s, open_cycles)


def row_of(vehicles, measures=DUAL_LOOP, **settings):
    lane = new_lane(measures, **settings)
    lane.watch(0, 30)
    for vehicle in vehicles:
        lane.add_vehicle(vehicle)
    return lane.close()
