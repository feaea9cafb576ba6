"""The one schema of every Parquet file, with each column's unit and meaning.

Columns may be added within a format version. None is ever renamed, retyped or dropped.
"""

import pyarrow as pa

from leoopt.core.metrics import metrics_of
from leoopt.core.options import DEPLOYMENT, SEED
from leoopt.scheme.result import Result

from .columns import SETTING_COLUMNS

FORMAT_VERSION = 1
FORMAT_VERSION_KEY = b"leoopt_format_version"

_TEXT, _WHOLE, _REAL, _FLAG = pa.string(), pa.int64(), pa.float64(), pa.bool_()
_TIME = pa.timestamp("us", tz="UTC")
_TYPES = {str: _TEXT, int: _WHOLE, float: _REAL, bool: _FLAG}

MOST_PRINTED_BYTES = 10_000
STATUSES = ("ok", "unmet", "infeasible", "failed")
METRICS = metrics_of(Result)
# Every `ok` run has these, but the rows of releases before 0.8 do not hold them.
LATER_METRICS = ("geometric_mean_rate", "sum_rate_per_watt")
# Format 1 keeps these inside the entries of `ues` and `satellites`. Any other list gets a column
# of its own, as plain readers cannot join files whose entries differ.
NESTED_METRICS = ("rates", "satellite_tx_power_w")


def _field(name: str, kind: pa.DataType, unit: str, meaning: str) -> pa.Field:
    return pa.field(name, kind, metadata={"unit": unit, "meaning": meaning})


def _list_of(kind: pa.DataType) -> pa.DataType:
    # Parquet names a list's child "element"; using that name makes a file's schema equal this one.
    return pa.list_(pa.field("element", kind))


def _metric_field(name: str, metric: str) -> pa.Field:
    declared = METRICS[metric]
    return _field(name, _TYPES[declared.kind], declared.unit, declared.meaning)


def _records(name: str, meaning: str, *fields: pa.Field) -> pa.Field:
    return _field(name, _list_of(pa.struct(fields)), "", meaning)


_NAME = _field("name", _TEXT, "", "name in the scenario")
_POSITION = _field("position_m", _list_of(_REAL), "m", "Earth-fixed x, y and z")
_ENDS = (
    _field("satellite", _WHOLE, "", "index into satellites, from 0"),
    _field("ue", _WHOLE, "", "index into ues, from 0"),
)
_ON_A_CHAIN = _ENDS[0], _field("chain", _WHOLE, "", "from 0; in PC, also its subarray"), _ENDS[1]

_PATH = (
    *_ENDS,
    _field("elevation_deg", _REAL, "deg", "of the satellite, seen from the UE"),
    _field("gain_db", _REAL, "dB", "mean gain from one element, antennas included; null if none"),
    _field("rician_k_db", _REAL, "dB", "Rician K-factor; null if the path is blocked"),
    _field("blocked", _FLAG, "", "whether it only interferes, and cannot serve"),
)
# The column that holds each of an assumed scenario's positions.
ASSUMED = {name: f"assumed_{name}" for name in ("satellite_positions_m", "ue_positions_m")}

_IDENTITY = [
    _field("run_key", _TEXT, "", "hash of all that determines the result"),
    _field("experiment", _TEXT, "", "name of the experiment"),
    _field("scheme", _TEXT, "", "name of the scheme"),
    _field("scenario", _TEXT, "", "kind of scenario"),
    _field("deployment", _WHOLE, "", DEPLOYMENT.meaning),
    _field("seed", _WHOLE, "", SEED.meaning),
    _field("instant", _TIME, "", "time of the deployment, where the scenario has one"),
    _field("status", _TEXT, "", "ok, unmet (below the floor on service), infeasible or failed"),
    _field("message", _TEXT, "", "why the run is not ok"),
    _field("best_service", _REAL, "", "unmet only: min_normalized_rate of the best plan found"),
    _field("cpu_s", _REAL, "s", "processor time of the run, on all its cores"),
]
_METRICS = [_metric_field(name, name) for name, metric in METRICS.items() if not metric.per]
_METRIC_LISTS = [
    _field(name, _list_of(_TYPES[metric.kind]), metric.unit, metric.meaning)
    for name, metric in METRICS.items()
    if metric.per and name not in NESTED_METRICS
]
_SETTINGS = [
    _field(name, _TYPES[rule.kind], rule.unit, rule.meaning)
    for name, (_, rule) in SETTING_COLUMNS.items()
]
_PROVENANCE = [
    _field("input_digest", _TEXT, "", "hash of the input files' contents, where there are any"),
    _field("input_file", _TEXT, "", "the deployment's own file, if scenario.path names several"),
    _field("point_key", _TEXT, "", "shared by all schemes and deployments with these settings"),
    _field("problem_key", _TEXT, "", "shared by all runs on this system and this deployment"),
    _field("sweep_key", _TEXT, "", "the sweep that computed it: its config is sweeps/KEY.json"),
    _field("node", _TEXT, "", "host name and Ray address of the machine that ran it"),
    _field("leoopt_version", _TEXT, "", "release that computed the row"),
    _field("source_digest", _TEXT, "", "hash of leoopt's source files that computed the row"),
    _field("model_version", _WHOLE, "", "version of the mathematics"),
    _field("scheme_version", _WHOLE, "", "version of the scheme"),
    _field("scheme_digest", _TEXT, "", "your own scheme: hash of its source, in schemes/DIGEST"),
    _field("options", _TEXT, "", "your own scheme: its arguments, as JSON"),
    _field("scheme_inputs", _TEXT, "", "your own scheme: the files that it reads, as JSON"),
    _field(
        "printed", _TEXT, "", f"your own scheme: its output, up to {MOST_PRINTED_BYTES:,} bytes"
    ),
    _field("finished_at", _TIME, "", "when the run ended"),
]
_PLAN = [
    _records(
        "links",
        "the plan: one entry for each link that has an RF chain or, in a design, power",
        *_ENDS,
        _field("rf_chains", _WHOLE, "", "chains that the satellite points at the UE"),
        _field("power_w", _REAL, "W", "the paper's p"),
    ),
    _records("chains", "a design: each active chain, and the UE it points at", *_ON_A_CHAIN),
    _records(
        "weights",
        "a design: each weight of a UE's stream on a chain that is not zero",
        *_ON_A_CHAIN,
        _field("real", _REAL, "W^0.5", "real part"),
        _field("imag", _REAL, "W^0.5", "imaginary part"),
    ),
]
_DETAILS = [
    _records(
        "satellites",
        "one entry for each satellite",
        _NAME,
        _POSITION,
        _field("velocity_m_s", _list_of(_REAL), "m/s", "Earth-fixed velocity"),
        _metric_field("tx_power_w", "satellite_tx_power_w"),
    ),
    _records(
        "ues",
        "one entry for each UE",
        _NAME,
        _POSITION,
        _field("demand", _REAL, "bit/s/Hz", "rate asked for"),
        _metric_field("rate", "rates"),
    ),
    *_PLAN,
    _records(
        "slots",
        "a schedule: one entry for each slot; null for a single plan",
        _field("share", _REAL, "", "of the frame"),
        *_PLAN,
    ),
    _records(
        "paths", "one entry for each path above the horizon; null if all are the paper's", *_PATH
    ),
    _records("assumed_paths", "the same, as they were assumed, if that is not the truth", *_PATH),
    _records(
        "trace",
        "one entry for each iteration of each stage, in the objective that the scheme designs for",
        _field("stage", _WHOLE, "", "1 links, 2 powers, 3 refining, 4 proof, 5 aims, 6 slots"),
        _field("iteration", _WHOLE, "", "from 1 within the stage; 0 is a starting point"),
        _field("best", _REAL, "", "best value so far; null until a sample serves every UE"),
        _field("elite_q1", _REAL, "", "lower quartile of the round's elite"),
        _field("elite_median", _REAL, "", "median of the round's elite"),
        _field("elite_q3", _REAL, "", "upper quartile of the round's elite"),
    ),
]
_GIVEN = [
    _field("serving", _list_of(_WHOLE), "", "with a handover rule: each UE's satellite, or -1"),
    *(
        _field(name, _list_of(_list_of(_REAL)), "m", "what the scheme was given, if not the truth")
        for name in ASSUMED.values()
    ),
]

SCHEMA = pa.schema(
    [*_IDENTITY, *_METRICS, *_SETTINGS, *_PROVENANCE, *_DETAILS, *_METRIC_LISTS, *_GIVEN],
    metadata={FORMAT_VERSION_KEY: str(FORMAT_VERSION)},
)
METRIC_COLUMNS: tuple[str, ...] = tuple(field.name for field in _METRICS)
LIST_COLUMNS: tuple[str, ...] = tuple(field.name for field in _DETAILS)
SCALAR_COLUMNS: tuple[str, ...] = tuple(f.name for f in SCHEMA if not pa.types.is_list(f.type))


def lists_beside(view: str) -> dict[str, str]:
    """The columns with a value for each entry of `ues` or `satellites`, by that value's name."""
    return {METRICS[f.name].entry: f.name for f in _METRIC_LISTS if METRICS[f.name].per == view}


def unit_of(column: str) -> str:
    """A column's unit; empty where it has none."""
    return str(SCHEMA.field(column).metadata[b"unit"].decode())
