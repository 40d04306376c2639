"""Every kind of device under random mixes of faults, and how many Canoga cards one line can carry.

Usage: python -m benchmarks.line_faults [RUNS]
"""

import random
import sys
from collections import Counter

from agent.summary.model import Flag
from hardware_sim.traffic import simulated_lanes
from tests.support.line_simulation import DEVICE_OF, DOUBTS, MODELS, POLLED, simulate_lines
from tests.support.long_runs import queue_passages

KINDS = ("noise", "lost_bytes", "extra_bytes", "split", "late", "missing", "echo", "reset", "unplug", "clock")
SECONDS, LANES, PER_CYCLE = 240, 2, 10


def random_faults(rng: random.Random) -> list[str]:
    faults = ["wrap"] * rng.randrange(2)
    for kind in rng.sample(KINDS, 4):
        lasts_s = rng.uniform(3, 8) if kind in ("reset", "unplug") else rng.uniform(2, 60)
        by_s = {"late": rng.uniform(0.3, 2), "split": 0.02, "clock": rng.uniform(-1e6, 1e6)}.get(kind, 0)
        faults.append(
            f"{kind}:at={rng.uniform(5, 150):.2f},lasts={lasts_s:.2f},rate={rng.uniform(0.1, 1):.2f},by={by_s:.2f}"
        )
    return faults


def mixes(runs: int) -> None:
    """Ten vehicles pass in each lane and cycle, at a known speed."""
    for name in MODELS:
        found: Counter[str] = Counter()
        for seed in range(runs):
            rng = random.Random(f"{name}/{seed}")
            ways = {"shared": rng.random() < 0.5, "listen_only": rng.random() < 0.3} if name in POLLED else {}
            run = simulate_lines(
                name,
                *(faults := random_faults(rng)),
                seconds=SECONDS,
                lanes=LANES,
                lanes_per_device=1,
                seed=seed,
                **ways,
            )
            for lane, kmh in (("1", 70), ("2", 80)):
                rows = run.rows(lane).values()
                clean = [row for row in rows if not row.flags & DOUBTS]
                wrong = [row for row in clean if row.count != PER_CYCLE or abs((row.time_mean_kmh or kmh) - kmh) > 1]
                extra = max(sum(row.count or 0 for row in rows) - PER_CYCLE * len(rows), 0)
                found.update(rows=len(rows), unflagged=len(clean), unflagged_and_wrong=len(wrong), invented=extra)
                if ways.get("listen_only") and DEVICE_OF[name].MASTER_EVERY_S is None:
                    found.update(rows_from_a_slow_master=len(rows), wrong_from_a_slow_master=len(wrong))
                if wrong or extra:
                    print(
                        " ",
                        name,
                        seed,
                        lane,
                        ways,
                        faults,
                        run.counts(lane),
                        [(r.count, r.time_mean_kmh) for r in wrong],
                    )
        print(name, dict(found))


def crowded_line() -> None:
    one_lane = [passage for passage in queue_passages(1, 300) if passage.lane.name == "1"]
    for cards in (2, 4, 6, 8):
        lanes = simulated_lanes(2 * cards)
        passages = [type(p)(lane, p.on_loops, p.speed_kmh, p.length_m) for p in one_lane for lane in lanes]
        run = simulate_lines("canoga", shared=True, lanes=2 * cards, passages=passages, seconds=360)
        rows = [row for lane in lanes for row in run.rows(lane.name).values()]
        untimed = sum(Flag.UNTIMED in row.flags for row in rows)
        print(f"{cards} cards: {sum(r.count for r in rows)} of {len(passages)}, {untimed} of {len(rows)} untimed")


if __name__ == "__main__":
    mixes(int(sys.argv[1]) if sys.argv[1:] else 40)
    crowded_line()
