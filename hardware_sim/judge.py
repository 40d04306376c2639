"""Holds the service's rows to the vehicles that really passed."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from statistics import fmean, harmonic_mean

from hardware_sim.truth import TrueVehicle

TOLERANCE = 0.01
EDGE_S = 0.35
"""A card has no time of day, so the service dates a vehicle only to within a poll."""
SURELY_IN_TIME_S = 1.0
"""A vehicle clear of the loops this soon after its cycle's end must be counted in it."""


class Judge:
    """Vehicles keep their order in a lane, so each row's count says which of them it stands for."""

    def __init__(self) -> None:
        self._counted: Counter[str] = Counter()
        self.faults: list[str] = []

    def cycle(self, rows: Sequence[Mapping[str, str]], truth: Mapping[str, list[TrueVehicle]]) -> list[float]:
        """Check one cycle's rows, the station's last. Returns the true speeds of its vehicles."""
        speeds: list[float] = []
        for row in rows[:-1]:
            lane = row["lane"]
            waiting = truth.get(lane, [])[self._counted[lane] :]
            count = int(row["count"] or 0)
            self._counted[lane] += count
            self._check_timing(row, waiting[:count], waiting[count:])
            self._check_figures(row, [vehicle.speed_kmh for vehicle in waiting[:count]])
            speeds += (vehicle.speed_kmh for vehicle in waiting[:count])
        self._check_figures(rows[-1], speeds)
        return speeds

    def finish(self, truth: Mapping[str, list[TrueVehicle]]) -> None:
        if not truth:
            self.faults.append("no vehicle passed")
        for lane, vehicles in truth.items():
            if self._counted[lane] != len(vehicles):
                self.faults.append(f"lane {lane}: {len(vehicles)} vehicles passed, but {self._counted[lane]} counted")

    def _check_timing(self, row: Mapping[str, str], counted: list[TrueVehicle], rest: list[TrueVehicle]) -> None:
        end_s = datetime.fromisoformat(row["start"]).timestamp() + int(row["seconds"])
        if counted and counted[-1].arrival_s > end_s + EDGE_S:
            self._fault(row, "counts a vehicle of a later cycle")
        if rest and rest[0].arrival_s < end_s - EDGE_S and rest[0].clear_s < end_s + SURELY_IN_TIME_S:
            self._fault(row, "lacks a vehicle of this cycle")

    def _check_figures(self, row: Mapping[str, str], speeds: list[float]) -> None:
        if int(row["count"] or 0) != len(speeds):
            self._fault(row, f"count is {row['count']}, but only {len(speeds)} passed")
        for column, mean in (("speed_kmh", harmonic_mean), ("time_mean_kmh", fmean)):
            if not speeds:
                if row[column]:
                    self._fault(row, f"{column} is {row[column]} with no vehicle")
            elif abs(float(row[column] or 0) - mean(speeds)) > TOLERANCE * mean(speeds) + 0.005:
                self._fault(row, f"{column} is {row[column] or 'empty'}, but truly {mean(speeds):.2f}")

    def _fault(self, row: Mapping[str, str], what: str) -> None:
        self.faults.append(f"{row['start']} lane {row['lane']}: {what}")
