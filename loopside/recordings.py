"""The commands `replay` and `calibrate`, as functions of a file or a data frame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol, TypedDict, Unpack

from loopside._requirements import need
from loopside.results import TunedSettings

if TYPE_CHECKING:
    import datetime

    from numpy.typing import NDArray


class DataFrame(Protocol):
    """A table whose columns can be listed and taken by name, as a pandas or a polars data frame's can."""

    @property
    def columns(self) -> Any: ...

    def __getitem__(self, name: Any, /) -> Any: ...


Source = str | PathLike[str] | Sequence[str | PathLike[str]] | DataFrame | Mapping[str, Any]
Config = str | PathLike[str] | Mapping[str, Any] | None


class InputOptions(TypedDict, total=False):
    """The commands' options for what an input leaves open. `columns` maps our names to the input's."""

    columns: Mapping[str, str]
    station: str
    lane: str
    timezone: str
    encoding: str
    date: datetime.date | str
    date_order: str
    repeated_hour: str
    occupancy: str
    speed_unit: str
    each_row: str
    pems_time: str
    speed_limit_kmh: float
    speed_limit_mph: float
    road: str


def replay(
    source: Source, config: Config = None, *, final: bool = False, **options: Unpack[InputOptions]
) -> dict[str, NDArray[Any]]:
    """Turn recorded vehicles or intervals into the flat rows that `loopside replay` writes.

    Each lane gets the method that its settings name, or else the best that its columns allow. For n vehicles with
    measured speeds v, that is the harmonic mean, which is exactly their space-mean speed::

        speed = n / sum(1 / v)        density = flow / speed

    The other methods, and their papers, are those of this package's other functions.

    Args:
        source: A path or a list of paths, in any format that the command reads. Or a data frame, or a mapping from
            names to arrays, with the columns of a vehicle file (`time`, `station`, `lane` and any of `speed_kmh`,
            `length_m` and `on_time_s`) or of an interval file (`time`, `station`, `lane`, `count` and any of
            `occupancy_pct`, `speed_kmh` and `below_<N>_kmh`).
        config: The path of a settings file, its text, or its tables as a mapping. Without it, stations and lanes come
            from the source, and a cycle is 30 s or the intervals' length.
        final: Give a capture's rows as amended, and not as they were first sent.
        options: The command's options, as in `station="north"` or `columns={"speed_mph": "Avg speed"}`.

    Returns:
        An array for each column of the flat rows, which `pandas.DataFrame` takes. `start` is a datetime64 in UTC.
        Figures are not rounded, and are NaN where unknown. The lane `*` is the whole station.

    Raises:
        ValueError: An argument is impossible. The message names it. An impossible value in a column is instead
            skipped with an `InputWarning`, as the command skips it.

    Reference:
        J. G. Wardrop, "Some theoretical aspects of road traffic research" (1952), for the harmonic mean.

    Example:
        >>> import loopside
        >>> rows = loopside.replay({"time": [5, 20], "speed_kmh": [30, 60]}, station="north", lane="1")
        >>> rows["lane"], rows["time_mean_kmh"], rows["speed_kmh"]
        (array(['1', '*'], dtype=object), array([45., 45.]), array([40., 40.]))
    """
    need("replay", "numpy")
    from loopside import _sources

    return _sources.replay(source, config, options, final=final)


def calibrate(
    source: Source, config: Config = None, *, length: str = "best", **options: Unpack[InputOptions]
) -> TunedSettings:
    """Fit the lanes' settings to recorded traffic, as `loopside calibrate` does. It needs the `desk` extra.

    A single loop's effective length L is fitted to the reference speeds v, where u is the filter's speed for a length
    of 1 m. The forgetting factor is then found by a search, and the diffusion from the spread of the on-times::

        L minimises sum((v - L u)**2)

    Args:
        source: As for `replay`, with independently measured speeds in a column `reference_kmh`. Without those, a
            single loop needs `speed_limit_kmh`, `road` or `free_flow_kmh` in its settings.
        config: The settings to tune, as for `replay`. A file is not changed.
        length: How L may vary with the time of day: `"constant"`, `"steps"`, `"linear"`, or the `"best"` of them.
        options: As for `replay`.

    Returns:
        The text of the tuned settings. Its attribute `errors` holds each lane's error on cycles held out of the fit.

    Raises:
        ValueError: An argument is impossible, or no lane has enough data. The message names the argument.

    Reference:
        B. Li, "On the recursive estimation of vehicular speed using data from a single inductance loop detector:
        a Bayesian approach", section 4.

    Example:
        These vehicles are 8 m long with the loop, where the default is 6.5 m.

        >>> import numpy as np
        >>> import loopside
        >>> count = np.random.default_rng(1).integers(5, 15, 300)
        >>> day = {"time": 30 * np.arange(300), "count": count, "reference_kmh": np.full(300, 90)}
        >>> day |= {"occupancy_pct": 100 * count * 8 / 25 / 30, "station": "north", "lane": "1"}
        >>> tuned = loopside.calibrate(day)
        >>> [round(loopside.replay(day, config)["speed_kmh"].mean()) for config in (None, tuned)]
        [73, 90]
    """
    need("calibrate", "numpy", "scipy")
    from loopside import _sources

    return _sources.calibrate(source, config, options, length)
