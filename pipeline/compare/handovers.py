"""What changes from one instant of a pass to the next, and what each satellite draws.

It is SQL over stored rows of any release. The views and the summaries both read it from here.
"""

from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from .methods import METHOD_COLUMNS

# The columns that `changes_sql` and `DRAWN_SQL` read.
COLUMNS = (
    *("experiment", "run_key", "point_key", *METHOD_COLUMNS, "deployment", "instant", "status"),
    *("satellites", "ues", "links", "slots", "serving"),
    *("architecture", "circuit_power_w", "oscillator_w", "pa_efficiency"),
)


class Figure(NamedTuple):
    """A figure of one scheme along one pass. `header` has two lines."""

    words: str
    header: str
    unit: str
    style: str
    meaning: str

    @property
    def title(self) -> str:
        """The header on one line."""
        return self.header[0].upper() + self.header[1:].replace("\n", " ")


FIGURES = {
    "handovers_per_ue_minute": Figure(
        "handovers for each UE",
        "handovers per\nUE and minute",
        "1/min",
        ".2f",
        "links that are new to a UE, for each UE",
    ),
    "mean_stay_s": Figure(
        "mean stay", "stay\n(s)", "s", ".0f", "time with a link, over the links that ended"
    ),
    "return_share": Figure(
        "share of returns",
        "returns",
        "",
        ".1%",
        "share of the handovers that go back to the satellite just left",
    ),
    "availability": Figure(
        "availability", "availability", "", ".1%", "share of the instants with demand_met"
    ),
    "mean_satellite_power_w": Figure(
        "mean power of a satellite",
        "satellite\nmean (W)",
        "W",
        "#.3g",
        "mean power drawn by a satellite that serves",
    ),
    "peak_satellite_power_w": Figure(
        "peak power of a satellite",
        "satellite\npeak (W)",
        "W",
        "#.3g",
        "most power drawn by one satellite",
    ),
}
PASS_NOTE = (
    "A return is a handover back to the satellite just left. Availability is the share of the "
    "instants at which every UE gets its demand. The powers are those drawn by one serving "
    "satellite, at the instants that have a plan."
)
# A stay of about one step shows only the step, and a short pass cuts most stays off.
_LEAST_STEPS_IN_A_STAY, _LEAST_STAYS_IN_A_PASS = 1.25, 3
_UNSEEN_NOTE = (
    "Handovers cannot be counted where nearly every step loses a link, so lower scenario.step_s. "
    f"The stay also needs a pass {_LEAST_STAYS_IN_A_PASS} times as long, so raise deployments."
)

# The chains of satellite i, as a mean over the frame. A digital array is on or off as a whole.
_CHAINS = """list_sum([
    slot.share * least(
        coalesce(list_sum([own.rf_chains FOR own IN slot.links IF own.satellite = i]), 0),
        CASE WHEN architecture = 'digital' THEN 1 END)
    FOR slot IN coalesce(
        [{'share': own.share, 'links': own.links} FOR own IN slots],
        [{'share': 1.0::DOUBLE, 'links': links}])])"""
# By satellite. What the circuits draw beyond the oscillators is shared out by chains.
CHAINS_SQL = f"[{_CHAINS} FOR i IN range(len(satellites))] AS chains_on"
DRAWN_SQL = """[
    oscillator_w + satellites[i].tx_power_w / pa_efficiency
    + (circuit_power_w - len(satellites) * oscillator_w) * chains_on[i] / list_sum(chains_on)
    FOR i IN range(1, len(satellites) + 1)]"""


def changes_sql(rows: str) -> str:
    """A row for each UE of each run that follows a stored one, with the links that came and went.

    A rule's links count even where the scheme found no plan. `began` and `ended` are against the
    last instant at which the UE had a link, so waiting for a satellite is no handover.
    """
    return f"""
    WITH timed AS (
        SELECT experiment, run_key, deployment, instant, len(ues) AS n_ues, ues, serving, links,
            [satellite.name FOR satellite IN satellites] AS names,
            struct_pack(experiment, point_key, {", ".join(METHOD_COLUMNS)}) AS pass
        FROM {rows} WHERE instant IS NOT NULL AND (status <> 'failed' OR serving IS NOT NULL)
    ), spaced AS (
        SELECT *, CASE WHEN lag(deployment) OVER along = deployment - 1
            THEN epoch(instant) - epoch(lag(instant) OVER along) END AS step_s
        FROM timed WINDOW along AS (PARTITION BY pass ORDER BY deployment)
    ), by_ue AS (
        SELECT experiment, run_key, pass, deployment, instant, step_s, n_ues,
            unnest(range(n_ues)) AS ue, unnest([ue.name FOR ue IN ues]) AS ue_name,
            unnest([
                CASE WHEN serving IS NULL
                THEN [names[link.satellite + 1] FOR link IN coalesce(links, []) IF link.ue = k]
                ELSE [names[own + 1] FOR own IN [serving[k + 1]] IF own >= 0] END
                FOR k IN range(n_ues)]) AS now
        FROM spaced
    ), compared AS (
        SELECT *, lag(now) OVER along AS before,
            lag(CASE WHEN len(now) > 0 THEN now END IGNORE NULLS) OVER along AS latest
        FROM by_ue WINDOW along AS (PARTITION BY pass, ue ORDER BY deployment)
    )
    SELECT *,
        [name FOR name IN now IF NOT list_contains(latest, name)] AS began,
        [name FOR name IN latest IF NOT list_contains(now, name)] AS ended
    FROM compared WHERE step_s > 0"""


HANDOVERS_SQL = """
    SELECT experiment, run_key, instant, ue_name,
        unnest([ended[i] FOR i IN range(1, len(began) + 1)]) AS from_satellite,
        unnest(began) AS to_satellite
    FROM ({})"""

_COUNTS_SQL = f"""
    WITH changes AS ({changes_sql("stored")}), counts AS (
        SELECT run_key, max(step_s) AS step_s, sum(step_s) AS ue_s, sum(len(began)) AS n_handovers,
            sum(len(before) * step_s) AS link_s,
            sum(len([name FOR name IN before IF NOT list_contains(now, name)])) AS n_ended,
            sum(len(list_intersect(began, left_before))) AS n_returns
        FROM (
            SELECT *, lag(CASE WHEN len(ended) > 0 AND len(now) > 0 THEN ended END IGNORE NULLS)
                OVER (PARTITION BY pass, ue ORDER BY deployment) AS left_before
            FROM changes)
        GROUP BY run_key
    ), powers AS (
        SELECT run_key, count(*) AS n_serving, sum(drawn_w) AS drawn_w, max(drawn_w) AS peak_w
        FROM (
            SELECT run_key, unnest(chains_on) AS n_chains, unnest({DRAWN_SQL}) AS drawn_w
            FROM (SELECT *, {CHAINS_SQL} FROM stored WHERE status = 'ok'))
        WHERE n_chains > 0 GROUP BY run_key
    )
    SELECT run_key, COLUMNS(* EXCLUDE run_key)::DOUBLE
    FROM counts FULL JOIN powers USING (run_key)"""


def texts_of(figures: pd.DataFrame) -> dict[Figure, pd.Series]:
    """Each of `FIGURES` as it is printed, and missing where it has no value."""
    return {
        own: figures[name].map(f"{{:{own.style}}}".format, na_action="ignore")
        for name, own in FIGURES.items()
    }


def pass_note(figures: pd.DataFrame) -> str:
    """Explains a table of `FIGURES`."""
    return f"{PASS_NOTE} {_UNSEEN_NOTE}" if figures.mean_stay_s.isna().any() else PASS_NOTE


def counts_by_run(stored: pa.Table) -> pd.DataFrame:
    """By run key, the sums that `figures_of` needs, from the `COLUMNS` of whole passes."""
    import duckdb  # only runs that have an instant need it

    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        connection.register("stored", stored)
        return connection.execute(_COUNTS_SQL).df().set_index("run_key")


def figures_of(runs: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    """`FIGURES` by cell, from runs that have the columns of `counts_by_run` and `demand_met`."""
    groups = runs.groupby(cell)

    def ratio(top: str, bottom: str) -> pd.Series:
        return groups[top].sum() / groups[bottom].sum().where(lambda total: total > 0)

    stay_s = ratio("link_s", "n_ended")
    is_coarse = stay_s < _LEAST_STEPS_IN_A_STAY * groups.step_s.max()
    is_short = groups.step_s.sum() < _LEAST_STAYS_IN_A_PASS * stay_s
    figures = (
        60 * ratio("n_handovers", "ue_s").mask(is_coarse),
        stay_s.mask(is_coarse | is_short),
        ratio("n_returns", "n_handovers").mask(is_coarse),
        groups.demand_met.mean(),
        ratio("drawn_w", "n_serving"),
        groups.peak_w.max(),
    )
    return pd.DataFrame(dict(zip(FIGURES, figures, strict=True)))
