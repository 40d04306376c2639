"""Reads a table of vehicles or of intervals, with a row for each lane or a set of columns for each."""

from collections.abc import Iterator, Sequence
from itertools import chain, compress
from operator import itemgetter

from agent.analysis.files.containers.table import Block
from agent.analysis.files.context import Batch, Contents, ReadContext, in_batches
from agent.analysis.files.layouts.hints import Unused
from agent.analysis.files.layouts.known import PLAIN
from agent.analysis.files.layouts.recognition import Recognised
from agent.analysis.files.layouts.row_kind import Spacing
from agent.analysis.files.readers.figures import Figures, counts_name
from agent.analysis.files.readers.row_keys import RowKeys
from agent.analysis.files.values.cells import NO_VALUE, Cells, lenient
from agent.errors import InputError, shown

WHOLE_ENOUGH = 0.95
_SOUND = {"faulty": 0, "observed_pct": 100}


def read_traffic(found: Recognised, context: ReadContext) -> Contents:
    return _Reader(found, context).contents()


class _Reader:
    def __init__(self, found: Recognised, context: ReadContext) -> None:
        self._table, self._layout, matched = found
        self._context, self._columns = context, matched.columns
        self._where = context.at(self._table.header_line)
        counts = counts_name(matched.columns)
        has_lanes = context.options.lane or matched.columns.keys() & {"lane", "detector"}
        is_loop = "occupancy_pct" in matched.columns  # Its speed would be wrong if it were several lanes.
        is_site_total = bool(counts and matched.columns[counts].source != "own" and not (has_lanes or is_loop))
        self._is_export = self._layout is not PLAIN or bool(matched.lanes) or is_site_total
        """Another program wrote the file, so its user cannot be asked to tidy it."""
        self._keys = RowKeys(found, context, is_export=self._is_export)
        self._is_wide = bool(matched.lanes)
        if not self._is_wide and not (counts and matched.columns[counts].source != "usual"):
            self._tell_rows_apart(counts)
        self._has_intervals = self._is_wide or bool(counts_name(self._columns))
        if is_site_total and not self._has_intervals and self._layout is PLAIN:
            self._is_export = False
            self._keys = RowKeys(found, context, is_export=False)
        self._keys.set_kind(has_intervals=self._has_intervals)
        self._drop_occupancy_of_totals()
        shared = {name: column for name, column in self._columns.items() if name == "seconds"}
        lanes = {lane: own | shared for lane, own in matched.lanes.items()} or {"": self._columns}
        self._figures = {
            lane: Figures(own, self._layout, context, self._where, is_export=self._is_export)
            for lane, own in lanes.items()
        }
        self._empty = {"", "NA", "NaN", "NULL", *NO_VALUE, *self._layout.missing}
        if self._has_intervals:
            self._check_intervals()
        self._warn_of_unused_columns()

    def contents(self) -> Contents:
        figures = next(iter(self._figures.values()))
        shape = ", with a set of columns for each lane" if self._is_wide and self._layout is PLAIN else ""
        kind = "intervals" if self._has_intervals else "single vehicles"
        self._context.understanding.kind = (
            f"{self._layout.name} of {kind}{shape}"
            if self._layout is PLAIN
            else (f"{self._layout.name}, read as {kind}")
        )
        self._context.understanding.units = figures.units()
        if figures.counts_warning:
            self._context.warnings.append(figures.counts_warning)
        return Contents(
            self._has_intervals,
            self._batches(),
            occupancy_unit_is_open=figures.occupancy_unit_is_open,
            is_export=self._is_export,
            counts_are_hourly=figures.counts_are_hourly,
            times_are_ends=self._keys.times_are_ends,
        )

    def _drop_occupancy_of_totals(self) -> None:
        """Leave out a whole station's occupancy, where it would be turned into a speed as if it were one loop's."""
        is_total = self._layout.only_lane == "all" and not (self._is_wide or self._context.options.lane)
        if is_total and "speed_kmh" not in self._columns and "occupancy_pct" in self._columns:
            del self._columns["occupancy_pct"]
            self._context.warnings.append(
                "ignoring the occupancy, since with a station's total count it gives speeds that are too high by the "
                "number of lanes. Export each lane, or the speeds too. If there is one lane, give --lane"
            )

    def _used(self) -> set[int]:
        return self._keys.positions().union(*(figures.positions() for figures in self._figures.values()))

    def _check_intervals(self) -> None:
        """Refuse rows that only an unused column tells apart, and warn of what the layout would get wrong."""
        first, seconds = self._keys.first_block, self._layout.seconds
        if first and self._layout is PLAIN and len(self._used()) < len(self._table.header):
            keys = list(zip(*self._keys.sample(), strict=True))
            if name := Unused(self._table.header, first, self._used()).telling_apart(keys):
                cause = f"rows that have the same time, station and lane differ in {name}"
                fix = f"If it names a place, map it, as in --column station={name}. If not, add those rows together"
                raise InputError(self._where, cause, fix)
        if first and seconds:
            spacing = Spacing(*self._keys.sample())
            if spacing.interval_s and spacing.shortest_s > 1.5 * seconds:
                self._context.warnings.append(
                    f"each lane's rows are {spacing.interval_s:g} s apart, but each is read as {seconds} s long, as is "
                    "usual in this layout. If they are longer, add a column `seconds`"
                )

    def _tell_rows_apart(self, counts: str | None) -> None:
        """With no column that is surely the count, only the rows' spacing says whether they are intervals."""
        first, says_vehicles = self._keys.first_block, self._context.options.each_row == "vehicle"
        spacing = Spacing(*self._keys.sample())
        if counts and ((spacing.is_irregular and not spacing.rough_s) or says_vehicles):
            if not says_vehicles and not {"length_m", "on_time_s"} & self._columns.keys():
                written = self._columns[counts].written
                cause = f"column {shown(written)} sounds like a count, but the rows are not evenly spaced in time"
                raise InputError(self._where, cause, f"Give --column count={shown(written)}, or --each-row vehicle")
            for name in ("count", "flow_vph", "flow"):
                self._columns.pop(name, None)
        if counts_name(self._columns) or says_vehicles or not first:
            return
        if "count" in self._layout.columns:
            raise InputError(self._where, f"this is {self._layout.name} with no counts", "Export the flows too")
        has_occupancy, has_sizes = "occupancy_pct" in self._columns, {"length_m", "on_time_s"} & self._columns.keys()
        step_s = spacing.interval_s if has_sizes else spacing.rough_s or (has_occupancy and spacing.steady_s)
        if not step_s or self._layout is not PLAIN:
            return
        cause = f"each lane's rows are {step_s:g} s apart, like intervals, but no column is the count"
        example = Unused(self._table.header, first, {column.position for column in self._columns.values()}).count()
        if example or has_occupancy:
            fix = f"Name it, as in --column count={example or 'NAME'}, or give --each-row vehicle"
            raise InputError(self._where, cause, fix)
        if len(first.lines) > 10 and spacing.interval_s and not has_sizes:
            self._context.warnings.append(f"{cause}, so each is read as one vehicle. If so, give --each-row vehicle")

    def _warn_of_unused_columns(self) -> None:
        used = self._used()
        unitless = [figures.unitless_speed for figures in self._figures.values() if figures.unitless_speed]
        if unitless:
            cause = f"ignoring column {shown(unitless[0].written)}, whose unit is not stated"
            self._context.warnings.append(f"{cause}. To use the speeds, give --speed-unit kmh or mph")
        used |= {column.position for column in unitless}
        ignored = [cell.strip() for position, cell in enumerate(self._table.header) if position not in used]
        if self._layout is PLAIN and (names := [shown(cell) for cell in ignored if cell]):
            more = f" and {len(names) - 12} more" if len(names) > 12 else ""
            self._context.warnings.append(f"ignoring column {', '.join(names[:12])}{more}")

    def _batches(self) -> Iterator[Batch]:
        filled_in = partial = 0
        for whole in self._keys.blocks():
            block = whole
            if "faulty" in self._columns and not all(sound := self._are_sound(whole, "faulty")):
                self._context.skipped_rows["marked as faulty"] += sound.count(False)
                block = whole.only(sound)
            if "observed_pct" in self._columns:
                filled_in += self._are_sound(block, "observed_pct").count(False)
            if "readings" in self._columns:
                partial += self._partial_rows(block)
            if block.lines:
                yield from self._wide_batches(block) if self._is_wide else self._long_batches(block)
        if filled_in:
            self._context.warnings.append(
                f"PeMS filled in figures that were not observed, in {filled_in:,} of the rows"
            )
        if partial:
            self._context.warnings.append(
                f"too few readings were taken to fill the interval in {partial:,} of the rows, whose counts may be low"
            )
        rounded = sum(figures.rounded for figures in self._figures.values())
        if rounded and not next(iter(self._figures.values())).counts_are_hourly:
            self._context.warnings.append(f"counts with fractions were rounded ({rounded:,} in all)")

    def _partial_rows(self, block: Block) -> int:
        readings = block.columns[self._columns["readings"].position]
        lengths = (
            block.columns[self._columns["seconds"].position] if "seconds" in self._columns else [""] * len(readings)
        )
        seconds = Cells(ReadContext(self._context.name, self._context.options), "seconds", "the intervals' length")
        return sum(
            0
            < (lenient(number) or 0) * (self._layout.reading_s or 0)
            < WHOLE_ENOUGH * (length or self._layout.seconds or 0)
            for number, length in zip(readings, seconds.numbers(lengths, block.lines), strict=True)
        )

    def _are_sound(self, block: Block, name: str) -> list[bool]:
        cells = block.columns[self._columns[name].position]
        sound = {cell: not cell or lenient(cell.removesuffix("%")) == _SOUND[name] for cell in set(cells)}
        return list(map(sound.__getitem__, cells))

    def _long_batches(self, block: Block) -> Iterator[Batch]:
        lanes = self._keys.lanes(block)
        times = self._keys.times(block)
        batch: Batch = [times, lanes, list(block.lines), *self._figures[""].read(block.columns, block.lines)]
        if None in times:
            batch = [list(compress(column, (time_s is not None for time_s in times))) for column in batch]
        if batch[0]:
            yield batch

    def _wide_batches(self, block: Block) -> Iterator[Batch]:
        """A lane whose cells are all empty is left out of that row, so a lane that does not exist never appears."""
        stations = self._keys.stations(block)
        times = self._keys.times(block)
        dated = [time_s is not None for time_s in times]
        each_lane = []
        for lane, figures in self._figures.items():
            own = [block.columns[position] for position in figures.figure_positions]
            if all(map(self._empty.issuperset, own)):
                continue
            wanted: Sequence[bool] = dated
            if not self._empty.isdisjoint(own[0]):
                wanted = [
                    ok and not self._empty.issuperset(row)
                    for ok, row in zip(dated, zip(*own, strict=True), strict=True)
                ]
            columns = {n: list(compress(block.columns[n], wanted)) for n in figures.positions()}
            if lines := list(compress(block.lines, wanted)):
                numbers = self._context.lanes(list(compress(stations, wanted)), [lane] * len(lines), lines)
                each_lane.append(
                    zip(compress(times, wanted), numbers, lines, *figures.read(columns, lines), strict=True)
                )
        return in_batches(sorted(chain.from_iterable(each_lane), key=itemgetter(0)))
