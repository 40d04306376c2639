"""Declares the layouts that are recognised. To add one, declare it here and list it in LAYOUTS."""

from agent.analysis.files.layouts.layout import Layout, NoHeader

_STAMP = r"[^|]*\d[^|]*[ T_]\d\d?[:.]\d\d[^|]*"
_DATE, _CLOCK = r"\d+[-/.]\d+[-/.]\d+", r"\d\d?:\d\d:\d\d[^|]*"
_WHOLE = r"\d+"
_NUMBER = r"-?[\d.]*"
_SIGNAL = r"(signal|location|device|controller|intersection|asset|int|tsc)_?(id|identifier|number|no)?"
_CODE = r"event_?(code|id|type)(_?id)?|event|code|ec"
_PARAMETER = r"(event_?)?(param|parameter|value)|param_?id|ep"

EVENT_LOG = Layout(
    "a controller's event log",
    marks=(_CODE, _PARAMETER),
    columns={"station": _SIGNAL, "event_code": _CODE, "lane": _PARAMETER},
    no_header=(
        NoHeader(rf"[^|]+\|{_STAMP}\|{_WHOLE}\|{_WHOLE}", "signal time code parameter"),
        NoHeader(rf"{_STAMP}\|[^|]+\|{_WHOLE}\|{_WHOLE}", "time signal code parameter"),
        NoHeader(rf"[^|]+\|{_WHOLE}\|{_WHOLE}\|{_STAMP}", "signal code parameter time"),
        NoHeader(rf"{_STAMP}\|{_WHOLE}\|{_WHOLE}", "time code parameter"),
        NoHeader(rf"[^|]+\|{_DATE}\|{_CLOCK}\|{_WHOLE}\|{_WHOLE}", "signal date time code parameter"),
    ),
)
PEMS_RAW = Layout(
    "PeMS raw data",
    columns={"count": "flow", "occupancy_fraction": "occupancy", "speed_mph": "speed"},
    no_header=(
        NoHeader(
            rf"{_STAMP}\|\d{{5,8}}(\|\d*\|(0\.\d+|[01]?)\|{_NUMBER})+",
            "time station",
            "lane{0}_flow lane{0}_occupancy lane{0}_speed",
            lanes=8,
        ),
    ),
    seconds=30,
    date_order="mdy",
    stamp_may_be_end=True,
)
_PEMS_STATION = rf"{_STAMP}\|\d+\|\d+\|\d+\|[NSEW]\|[A-Z]{{2}}(\|{_NUMBER}){{6}}"
_PEMS_STATION_NAMES = "time station district freeway direction kind miles samples observed flow occupancy speed"
_PEMS_FIGURES = {"count": "flow", "occupancy_fraction": "occupancy", "speed_mph": "speed", "observed_pct": "observed"}
PEMS_HOURS = Layout(
    "PeMS hourly station data",
    columns=_PEMS_FIGURES,
    no_header=(
        NoHeader(
            rf"{_PEMS_STATION}(?!((\|{_NUMBER}){{4}}\|[01])+\|*$)(\|{_NUMBER}){{30}}",
            _PEMS_STATION_NAMES + " delay" * 6,
            "lane{0}_flow lane{0}_occupancy lane{0}_speed",
        ),
    ),
    seconds=3600,
    date_order="mdy",
)
PEMS_FIVE_MINUTES = Layout(
    "PeMS five-minute station data",
    columns=_PEMS_FIGURES,
    no_header=(
        NoHeader(
            rf"{_PEMS_STATION}((\|{_NUMBER}){{4}}\|[01]?)*",
            _PEMS_STATION_NAMES,
            "lane{0}_samples lane{0}_flow lane{0}_occupancy lane{0}_speed lane{0}_was_seen",
        ),
    ),
    seconds=300,
    date_order="mdy",
    only_lane="all",
)
PEMS_STATIONS = Layout(
    "PeMS station data",
    marks=("timestamp", "station(_id)?", "(pct_)?observed", "total_flow", "(avg|average)_occupancy"),
    columns={"count": "(total_)?flow", "occupancy_fraction": "(avg|average)_occ(upancy)?"}
    | {"speed_mph": "(avg|average)_speed", "observed_pct": "(pct_)?observed"},
    missing=("-1",),
    date_order="mdy",
    only_lane="all",
)
_PEMS_TIME = r"\d+_(minutes?|seconds)|hour|sample_time"
PEMS_REPORT = Layout(
    "a PeMS report",
    marks=(_PEMS_TIME, r"lane_points|pct_observed|.*flow_veh_(\d+_)?(minutes?|seconds|hour)"),
    columns={"time": _PEMS_TIME, "count": r"flow(_veh_.*)?", "observed_pct": "pct_observed"},
    only_lane="all",
    thousands_comma=True,
)
PORTAL = Layout(
    "PORTAL loop data",
    marks=("detector_?id", "start_?time", "volume", "speed", "occupancy"),
    columns={
        "detector": "detector_?id",
        "time": "start_?time",
        "count": "volume",
        "speed_mph": "speed",
        "occupancy_pct": "occupancy",
        "seconds": "resolution",
        "readings": "countreadings",
    },
    missing=("-1",),
    reading_s=20,
)
MIDAS = Layout(
    "MIDAS traffic counts",
    marks=("geographic_address", r".*flow_lane_1"),
    columns={"station": "geographic_address", "count": "(total_)?flow", "speed_kmh": "(average_)?speed"}
    | {"occupancy_pct": "occupancy"},
    seconds=60,
    missing=("255", "255.0", "-1", "-1.0"),
    date_order="dmy",
)
WEBTRIS = Layout(
    "a WebTRIS report",
    marks=("report_date", "time_period_ending", "total_volume"),
    columns={"date": "report_date", "time": "time_period_ending", "count": "total_volume", "speed_mph": "avg_mph"},
    seconds=900,
    zone="Europe/London",
    date_order="dmy",
    only_lane="all",
)
WEBTRIS_SITE = Layout(
    "a WebTRIS site's file",
    marks=("local_date", "local_time", "total_carriageway_flow"),
    columns={"count": "total_carriageway_flow", "speed_kmh": "speed_value", "readings": "quality_index"},
    seconds=900,
    zone="Europe/London",
    date_order="dmy",
    station_in_title=r"legacy_(\w+_)?id",
    only_lane="all",
    reading_s=60,
)
DARMSTADT = Layout(
    "Darmstadt's detector data",
    marks=("datum", "uhrzeit", "bezeichnung", "intervall"),
    columns={"date": "datum", "time": "uhrzeit", "station": "bezeichnung", "minutes": "intervall"}
    | {"count": "z", "occupancy_pct": "b"},
    lane_in_heading=r"^(.+?)_?(?=[zb]$)",
    missing=("-1",),
    zone="Europe/Berlin",
)
DARMSTADT_PORTAL = Layout(
    "Darmstadt's detector data",
    marks=(r"intervallbeginn_(utc|lokalzeit)", r".+_belegungen_intervall"),
    columns={"time": r"intervallbeginn_(utc|lokalzeit)", "station": "anlage", "count": "belegungen_intervall"}
    | {"occupied_ms_per_minute": "verweilzeit_intervall_ms"},
    lane_in_heading=r"^(.+?)_(?=belegungen_intervall|verweilzeit_intervall)",
    seconds=60,
    missing=("-1",),
    zone="Europe/Berlin",
)
JAMAR_COUNTS = Layout(
    "JAMAR counts",
    marks=("date", "time", r"channel_\d+"),
    columns={"count": ""},
    station_in_title="site_code",
)
_FIRST_CLASS = r"[01]_(to_)?\d+|motorcycles|bikes"
JAMAR_CLASSES = Layout(
    "JAMAR counts by class",
    marks=("number", "date", "time", _FIRST_CLASS),
    summed=_FIRST_CLASS,
    station_in_title="site_code",
    only_lane="all",
)
JAMAR_VEHICLES = Layout(
    "JAMAR vehicles",
    marks=("veh_no", "date", "time", "channel"),
    columns={"lane": "channel", "speed_mph": "speed"},
    station_in_title="site_code",
)
_HUNDREDTHS = r"hund\w*|(1_)?100(th)?_\w*second"
FINTRAFFIC = Layout(
    "Fintraffic's raw vehicles",
    marks=("year", _HUNDREDTHS, "faulty"),
    columns={"station": r"(tms_|lam_)?(point_|station_)?id|station", "day_of_year": r"day\w*|ordinal\w*"}
    | {"year": "year", "hour": "hour", "minute": "minute", "second": "second", "hundredths": _HUNDREDTHS}
    | {"length_m": "length", "speed_kmh": "speed", "faulty": "faulty"},
    no_header=(
        NoHeader(
            rf"\d+\|(\d\d)?\d?\d\|\d{{1,3}}(\|\d\d?){{4}}\|{_NUMBER}\|\d\d?\|\d\|\d\d?\|{_NUMBER}\|\d(\|[^|]*){{3}}",
            "id year day hour minute second hundredths length lane direction class speed faulty clock headway queue",
        ),
    ),
    zone="Europe/Helsinki",
)
I24 = Layout(
    "I-24 radar data",
    marks=("tdot_milemarker", "time_unix(_fix)?", "lane1_speed", "lane1_volume", "lane1_occ"),
    columns={"station": "tdot_milemarker", "count": "volume", "speed_mph": "speed", "occupancy_pct": "occ"},
)
SUMO_E1 = Layout(
    "SUMO's E1 output",
    marks=("(interval_)?begin", "(interval_)?nvehcontrib"),
    columns={"time": "(interval_)?begin", "detector": "(interval_)?id", "count": "(interval_)?nvehcontrib"}
    | {"occupancy_pct": "(interval_)?occupancy", "speed_mps": "(interval_)?speed"}
    | {"harmonic_mean_mps": "(interval_)?harmonicmeanspeed"},
    missing=("-1", "-1.00"),
    is_simulated=True,
)

LAYOUTS = (
    *(PEMS_RAW, PEMS_HOURS, PEMS_FIVE_MINUTES, PEMS_STATIONS, PEMS_REPORT, PORTAL, MIDAS, WEBTRIS, WEBTRIS_SITE),
    *(DARMSTADT, DARMSTADT_PORTAL, JAMAR_COUNTS, JAMAR_CLASSES, JAMAR_VEHICLES, FINTRAFFIC, I24, SUMO_E1, EVENT_LOG),
)
"""The first that fits is taken."""

PLAIN = Layout("a table")
"""This is any other table, whose headings are our own, the usual words, or mapped by the user."""
