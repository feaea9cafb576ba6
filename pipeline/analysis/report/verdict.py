"""The sentences that open a report: who wins where and by how much, the demand, and how sure."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...compare.comparison import FEW_RESULTS, Comparison
from ...compare.intervals import BLOCKS_NOTE, mean_of
from ...compare.labels import axis_label, quantity, settings_text, settings_words
from ...compare.methods import label_of
from ...compare.ranking import Lead, Ranking, rank_schemes, rank_settings
from ...compare.runs import ExperimentRuns
from ...compare.service import DROPPING_NOTE, SERVED, SERVICE, demand_note
from ...core.text import counted, listed
from ...record.columns import Row
from ..exhibits.figure_runs import span, status_note
from ..exhibits.passes import on_handover
from ..exhibits.tables import ReportTable, limited_table

_FEW_DEPLOYMENTS = 5
_MOST_NAMED = 4
# The means that the ranking gives beside the metric's, with their formats.
_BESIDE = {SERVED: ".1%", SERVICE: ".3f", "sum_rate_mbps": "#.4g", "mbit_per_joule": "#.4g"}


class Verdict(NamedTuple):
    """One sentence, the paragraphs that follow it by their headings, and the schemes in order."""

    headline: str
    paragraphs: dict[str, str]
    ranking: ReportTable | None = None


def verdict_of(results: ExperimentRuns, metric: str, points: pd.Index | None = None) -> Verdict:
    """What the runs at some points, or at all, say about one metric."""
    comparison = Comparison(results, metric, points)
    if comparison.runs.value.isna().all():
        headline = f"No run has a value for the {quantity(metric).words}."
        return Verdict(headline, {"Runs": status_note(comparison.runs)})
    return _Writer(comparison, metric).verdict()


class _Writer:
    def __init__(self, comparison: Comparison, metric: str) -> None:
        self._comparison, self._column, self._metric = comparison, metric, quantity(metric)
        results, self._runs = comparison.results, comparison.runs
        points = results.points.loc[comparison.points]
        self._drops = bool((points.goal_unserved != "fail").any())
        # Another seed gives more deployments of the same setting, and is nothing to choose.
        self._axes = [c for c in results.varying if c != "seed" and points[c].nunique(False) > 1]
        self._settings = points.groupby(["architecture", *self._axes], dropna=False).ngroup()
        self._points = {setting: point for point, setting in self._settings.items()}
        known = points[["architecture", *self._axes]].to_dict("index")
        self._known = {setting: known[point] for setting, point in self._points.items()}
        self._rankings = rank_schemes(comparison, self._settings)
        # The settings at which each group of level schemes is first, the most successful first.
        wins = defaultdict(list)
        for setting, ranking in self._rankings.items():
            wins[tuple(sorted(ranking.level, key=comparison.methods.index))].append(setting)
        self._wins = dict(sorted(wins.items(), key=lambda item: -len(item[1])))

    def verdict(self) -> Verdict:
        if not self._rankings:
            headline = "The schemes cannot be ranked: no two have a result on the same deployment."
            return Verdict(headline, {"Demand": self._demand(), "Runs": status_note(self._runs)})
        firsts = pd.Series([name for each in self._rankings.values() for name in each.level])
        leader = firsts.value_counts().idxmax()
        paragraphs = {
            "Schemes": self._on_schemes(),
            "Best setting": self._on_settings(leader),
            "Demand": [self._demand(leader)],
            "Handover": on_handover(self._comparison, leader),
            "How sure": self._on_certainty(),
        }
        texts = {heading: " ".join(sentences) for heading, sentences in paragraphs.items()}
        kept = {heading: text for heading, text in texts.items() if text}
        return Verdict(self._headline(leader), kept, self._table())

    def _headline(self, leader: str) -> str:
        (names, settings), *others = self._wins.items()
        rankings, words = [self._rankings[setting] for setting in settings], self._metric.words
        who, n_settings = self._who(names), len(self._points)
        mean = "mean " if any(each.n_units > 1 for each in rankings) else ""
        if len(self._comparison.methods) == 1:
            text = f"{who} has a {mean}{words} of {self._mean_text(rankings)}"
            text += f" at {n_settings:,} settings." if n_settings > 1 else "."
        else:
            is_best = not any(each.passed_over for each in rankings)
            verb = "tie for" if names[1:] else "has"
            place = f"{verb} the {self._metric.best}" if is_best else "ranks first in"
            text = f"{who} {place} {mean}{words}"
            if n_settings > 1:
                share = "both" if n_settings == 2 else f"all {n_settings:,}"
                if len(settings) < n_settings:
                    share = f"{len(settings):,} of the {n_settings:,}"
                text += f" at {share} settings"
            text += self._lead_clause(rankings)
        if others:
            (names, settings), *rest = others
            text += (
                f" {self._who(names)} {'tie for' if names[1:] else 'is'} first at "
                f"{len(settings):,}{', and others at the rest' if rest else ''}."
            )
        if self._drops:
            cells = self._comparison.cells.xs(leader, level="method")
            text += f" {label_of(leader)} serves {span(cells.served.dropna(), '.1%')} of the UEs."
        return text

    def _who(self, names: tuple[str, ...]) -> str:
        is_all = 2 < len(names) == len(self._comparison.methods)
        return "All schemes" if is_all else listed(map(label_of, names))

    def _lead_clause(self, rankings: list[Ranking[str]]) -> str:
        """How far the first is ahead of the next best at these settings, and how surely."""
        rivals = [(each.rival, each.leads[each.rival]) for each in rankings if each.rival]
        if not rivals:
            return "."
        names = {name for name, _ in rivals}
        rival = label_of(str(rivals[0][0])) if len(names) == 1 else "the next best scheme"
        leads = sorted((lead for _, lead in rivals), key=lambda lead: abs(lead.change.value))
        size = " to ".join(dict.fromkeys(lead.size for lead in (leads[0], leads[-1])))
        text = f", {size} {self._metric.better} than {rival}"
        n_sure = sum(each.is_sure for each in rankings)
        if all(each.n_units == 1 for each in rankings):
            return f"{text}, but on one deployment only."
        if all(len(each.values[each.first]) == 1 for each in rankings):
            return f"{text}, but over too short a time for an interval."
        if not n_sure:
            return f"{text}, but no scheme is a clear winner."
        where = "" if n_sure == len(rankings) else f" at {n_sure:,} of them"
        return f"{text}, and the lead is clear{where}."

    def _on_schemes(self) -> Iterator[str]:
        if len(self._comparison.methods) == 1:
            yield "No other scheme has results to compare it with."
        elif len(self._wins) == 1 and len(self._rankings) == len(self._points):
            ranking, *others = rankings = list(self._rankings.values())
            yield f"{label_of(ranking.first)} reaches {self._mean_text(rankings)}."
            if ranking.rival and not others:
                yield self._on_rival(ranking, "scheme", label_of(str(ranking.rival)))
        else:
            for names, settings in self._wins.items():
                rankings = [self._rankings[setting] for setting in settings]
                yield (
                    f"{self._who(names)} {'are level and ' if names[1:] else 'is '}"
                    f"first {self._where(settings)}{self._lead_clause(rankings)}"
                )
        held = pd.Series(
            [pair for each in self._rankings.values() for pair in each.caveats.items()],
            dtype=object,
        )
        for (name, caveat), count in held.value_counts().items():
            where = f" at {counted(count, 'setting')}" if len(self._points) > 1 else ""
            why = "has too few results" if caveat == FEW_RESULTS else caveat
            yield f"{label_of(name)} {why}{where}, and so cannot rank first."
        cells = self._comparison.cells
        if (is_lacking := cells.caveat.eq(FEW_RESULTS) & (cells.n > 0)).any():
            scheme = cells.index[is_lacking][0][1].partition(" ")[0]
            yield (
                "The means cover only the deployments that every scheme solved. To compare the "
                f"others on more, use leoopt report --where \"scheme <> '{scheme}'\"."
            )

    def _where(self, settings: list[int]) -> str:
        """All that some settings have in common, if no other has it; else a list of them."""
        own = [self._values(setting) for setting in settings]
        for name in ("architecture", *self._axes):
            values = list(dict.fromkeys(each.get(name) for each in own))
            if sum(self._values(other).get(name) in values for other in self._points) == len(own):
                texts = (settings_text({name: value}) for value in values if value is not None)
                if None not in values and len(values) <= _MOST_NAMED:
                    return f"with {listed(texts)}"
        named = [f"({self._label(setting)})" for setting in settings[:_MOST_NAMED]]
        more = [f"{len(own) - len(named):,} more"] if len(own) > len(named) else []
        return f"at {listed([*named, *more])}"

    def _on_rival(self, ranking: Ranking[Any], noun: str, name: str) -> str:
        lead = ranking.leads[ranking.rival]
        low, high = (f"{end:{lead.style}}{lead.unit}" for end in lead.change[1:])
        interval = f" (interval {low} to {high})"
        text = (
            f"It is {lead.size} {self._metric.better}{interval if lead.change.is_bounded else ''} "
            f"than the next best {noun}, {name}, on the {counted(ranking.n_units, 'deployment')} "
            f"that the {noun}s share."
        )
        if len(ranking.values[ranking.first]) == 1 or ranking.is_sure:
            return text
        if lead.is_sure:
            return f"{text} This lead is beyond noise, but not that over every other {noun}."
        return f"{text} This lead is within noise."

    def _on_settings(self, leader: str) -> Iterator[str]:
        if len(self._points) == 1:
            return
        name = label_of(leader)
        if (ranking := rank_settings(self._comparison, self._settings, leader)) is None:
            yield f"The settings cannot be ranked: they share no deployment that {name} solved."
            return
        best = ranking.first
        yield f"{name} does best with {self._words(best)}."
        if best in self._rankings and leader in self._rankings[best].values:
            yield f"There it reaches {self._mean_text([self._rankings[best]], leader)}."
        if ranking.level[1:]:
            yield f"It has the same with {counted(len(ranking.level) - 1, 'other setting')}."
        if ranking.rival is not None:
            yield self._on_rival(ranking, "setting", self._words(ranking.rival, beside=best))
        for caveat, count in pd.Series(ranking.caveats, dtype=object).value_counts().items():
            why = "it has too few results" if caveat == FEW_RESULTS else f"it {caveat}"
            yield f"At {counted(count, 'setting')} {why}, so those cannot rank first."
        if self._drops:
            yield DROPPING_NOTE
        if ranking.rival is not None and not ranking.is_sure:
            yield (
                f"The best of {len(ranking.values):,} settings was picked after the fact, so luck "
                "may flatter it: confirm it with another seed."
            )

    def _demand(self, leader: str | None = None) -> str:
        runs = self._runs
        drops = bool((runs[SERVED] < 1).any())
        text = demand_note(runs.short.sum(), (runs.status == "ok").sum(), drops=drops)
        if leader is None:
            return text
        own = self._comparison.cells.xs(leader, level="method")
        means = self._comparison.means(["sum_rate_mbps", "mbit_per_joule"]).dropna()
        means, rates = means[means.index.isin([leader], level="method")], ""
        if len(means):
            rates = (
                f" Its UEs get {span(means.sum_rate_mbps, '#.4g')} Mbit/s in all, at "
                f"{span(means.mbit_per_joule, '#.4g')} Mbit/J."
            )
        return (
            f"{text} {label_of(leader)} meets the demand of all UEs in {own.demand_met.sum():,} of "
            f"its {counted(own.runs.sum(), 'run')}, and its mean service is "
            f"{span(own.service.dropna(), '.3f')}. Service is the share of its demand that the "
            f"least served UE gets.{rates}"
        )

    def _on_certainty(self) -> Iterator[str]:
        counts = pd.Series([each.n_units for each in self._rankings.values()])
        if counts.max() == 1:
            yield (
                "All this rests on one deployment, so there are no intervals, and another "
                "deployment may give another answer."
            )
        else:
            each = " at each setting" if len(self._points) > 1 else ""
            seeds = (
                ", counting those of each seed apart" if self._settings.duplicated().any() else ""
            )
            yield f"This rests on {span(counts, ',')} deployments{each}{seeds}."
            if any(len(each.values[each.first]) > 1 for each in self._rankings.values()):
                if counts.min() < _FEW_DEPLOYMENTS:
                    yield "With so few, the intervals are wide and rough."
                yield (
                    "Intervals are at the 95% level. Those of a lead compare results on the same "
                    "deployments, and are widened where the leader is the best of three or more."
                )
            if self._runs.instant.notna().any():
                yield BLOCKS_NOTE
        if (self._runs.status != "ok").any():
            yield f"{status_note(self._runs)} A mean covers what all schemes solved at its setting."

    def _table(self) -> ReportTable | None:
        if len(self._comparison.methods) == 1:
            return None
        headers = ["Setting", "Scheme", "Key", f"{axis_label(self._column)}, mean (95% interval)"]
        headers += ["Against the first (interval)", "Averaged", "UEs served"]
        headers += ["Mean service", "Sum rate (Mbit/s)", "Mbit/J", "Demand met"]
        return limited_table("Ranking of the schemes", headers, self._rows(), 3)

    def _rows(self) -> Iterator[list[str]]:
        means = self._comparison.means(list(_BESIDE))
        sums = means[list(_BESIDE)].mul(means.n, axis=0)
        cells = self._comparison.cells[["n", "runs", "demand_met"]].join(sums).reset_index()
        totals = cells.groupby([cells.point.map(self._settings), "method"]).sum(min_count=1)
        for setting in sorted(self._points):
            ranking, own = self._rankings.get(setting), totals.loc[setting]
            ranked = list(ranking.values) if ranking else []
            for name in [*ranked, *own.index.drop(ranked)]:
                cell, figures = own.loc[name], ["-", "", "0", *[""] * len(_BESIDE)]
                if ranking and name in ranked:
                    figures = [
                        self._metric.within(mean_of(ranking.values[name])).text(self._metric.style),
                        _behind(ranking.leads.get(name), ranking.caveats.get(name)),
                        f"{cell.n:,.0f}",
                        *(
                            "" if pd.isna(cell[column]) else format(cell[column] / cell.n, style)
                            for column, style in _BESIDE.items()
                        ),
                    ]
                met = f"{cell.demand_met:,.0f} of {cell.runs:,.0f}"
                label = self._label(setting) if len(self._points) > 1 else ""
                yield [label, label_of(name), name, *figures, met]

    def _mean_text(self, rankings: list[Ranking[str]], name: str | None = None) -> str:
        values = [each.values[name or each.first] for each in rankings]
        if values[1:]:
            return self._metric.amount(span(pd.Series(map(np.mean, values)), "#.4g"))
        mean = self._metric.within(mean_of(values[0]))
        text = self._metric.amount(f"{mean.value:#.4g}")
        return f"{text} (interval {mean.low:#.4g} to {mean.high:#.4g})" if mean.is_bounded else text

    def _values(self, setting: int) -> Row:
        return {name: value for name, value in self._known[setting].items() if not pd.isna(value)}

    def _label(self, setting: int) -> str:
        values = self._values(setting)
        return ", ".join(filter(None, [values.pop("architecture").upper(), settings_text(values)]))

    def _words(self, setting: int, beside: int | None = None) -> str:
        """A setting, or only what tells it from another."""
        own, other = self._values(setting), {} if beside is None else self._values(beside)
        differing = {name: value for name, value in own.items() if value != other.get(name)} or own
        architecture = differing.pop("architecture", "")
        first = [f"the {architecture.upper()} architecture"] if architecture else []
        return listed([*first, *settings_words(differing)])


def _behind(lead: Lead | None, caveat: str | None) -> str:
    """A scheme's cell beside the first, seen from its own side."""
    if lead is None:
        return "first"
    text = "tie" if lead.is_tie else lead.text(lead.behind)
    is_noise = lead.behind.is_bounded and not (lead.is_tie or lead.is_sure)
    return ", ".join(filter(None, [text, "within noise" if is_noise else "", caveat]))
