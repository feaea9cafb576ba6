"""The sentences that open a report: the best scheme and setting, the demand, and how sure."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd

from ...compare.labels import axis_label, quantity, settings_words
from ...compare.methods import label_of
from ...compare.plot_styles import scheme_order
from ...compare.runs import ExperimentRuns
from ...compare.service import DROPPING_NOTE, SERVED, SERVICE, demand_note
from ...core.text import counted, listed
from ...record.columns import Row
from ..exhibits.exhibit import ReportTable
from ..exhibits.figure_runs import status_note
from .ranking import Lead, Ranking

_FEW_DEPLOYMENTS = 5


class Verdict(NamedTuple):
    """One sentence, the paragraphs that follow it by their headings, and the schemes in order."""

    headline: str
    paragraphs: dict[str, str]
    ranking: ReportTable | None = None


def verdict_of(results: ExperimentRuns, metric: str) -> Verdict:
    """What some runs say about one metric."""
    if results.runs[metric].isna().all():
        headline = f"No run has a value for the {quantity(metric).words}."
        return Verdict(headline, {"Runs": status_note(results.runs)})
    return _Writer(results, metric).answer()


def _table_of(runs: pd.DataFrame, rows: list[str], columns: str) -> pd.DataFrame:
    return runs.groupby([*rows, columns]).value.mean().unstack()


class _Writer:
    def __init__(self, results: ExperimentRuns, metric: str) -> None:
        self._results, self._column, self._metric = results, metric, quantity(metric)
        is_less = self._metric.less_is_better
        self._best, self._better = ("lowest", "lower") if is_less else ("highest", "higher")
        # Another seed gives more deployments of the same setting, and is nothing to choose.
        self._axes = [name for name in results.varying if name != "seed"]
        points, runs = results.points, results.runs
        settings = points.groupby(["architecture", *self._axes], dropna=False).ngroup()
        self._runs = runs[["method", "point", "status", "short", SERVICE, SERVED]].assign(
            value=runs[metric],
            setting=runs.point.map(settings),
            unit=runs.groupby([runs.point.map(points.seed), "deployment"]).ngroup(),
        )
        self._drops = bool((points.goal_unserved == "drop").any())
        values = _table_of(self._runs, ["setting", "unit"], "method")
        self._values = values[sorted(values.columns, key=scheme_order)].dropna(how="all")
        self._schemes = Ranking(self._values, self._metric)
        n_settings = len(self._schemes.shared.index.unique("setting"))
        self._averaged = f"Averaged over {n_settings:,} settings, " * (n_settings > 1)

    def answer(self) -> Verdict:
        if not self._schemes.order:
            headline = "The schemes cannot be ranked: no deployment has a result from all of them."
            return Verdict(headline, {"Demand": self._demand(None)})
        leader = self._schemes.order[0]
        own = _table_of(self._runs[self._runs.method == leader], ["unit"], "setting")
        settings, has_choice = Ranking(own, self._metric), len(own.columns) > 1
        best = settings.order[0] if has_choice and settings.order else None
        paragraphs = {
            "Schemes": " ".join(self._on_schemes()),
            "Best setting": " ".join(self._on_settings(settings)) if has_choice else "",
            "Demand": self._demand(leader, best),
            "How sure": " ".join(self._on_certainty()),
        }
        kept = {heading: text for heading, text in paragraphs.items() if text}
        headline = self._averaged + self._headline()
        if self._drops:
            headline += f" {label_of(leader)} serves {self._means(SERVED)[leader]:.1%} of the UEs."
        if n_left_out := len(self._schemes.left_out):
            headline += f" That leaves out {counted(n_left_out, 'scheme')} with too few results."
        return Verdict(headline, kept, self._table())

    def _means(self, column: str) -> pd.Series:
        """Each scheme's mean over the runs that it is ranked on."""
        runs = self._runs.set_index(["setting", "unit"])
        return runs[runs.index.isin(self._schemes.shared.index)].groupby("method")[column].mean()

    def _headline(self) -> str:
        schemes, words = self._schemes, self._metric.words
        leader = schemes.order[0]
        level = [leader, *(name for name, lead in schemes.leads.items() if lead.is_tie)]
        rivals = [name for name in schemes.order if name not in level]
        names, mean = listed(map(label_of, level)), "mean " * (len(schemes.shared) > 1)
        if not schemes.leads:
            return f"{names} has a {mean}{words} of {self._mean_text(schemes, leader)}."
        verb = "tie for" if level[1:] else "has"
        text = f"{names} {verb} the {self._best} {mean}{words}"
        if not rivals:
            return f"{text}."
        text += f", {schemes.leads[rivals[0]].size} {self._better} than {label_of(rivals[0])}"
        if schemes.n_units == 1:
            return f"{text}, but on one deployment only."
        if all(schemes.leads[name].is_sure for name in rivals):
            return f"{text}, and the lead is clear."
        return f"{text}, but no scheme is a clear winner."

    def _on_schemes(self) -> Iterator[str]:
        schemes = self._schemes
        leader, means = schemes.order[0], schemes.shared.groupby(level="setting").mean()
        name = label_of(leader)
        if schemes.leads:
            yield f"{name} reaches {self._mean_text(schemes, leader)}."
            yield from self._on_rivals(schemes, lambda rival: label_of(str(rival)), "scheme")
        elif not schemes.left_out:
            yield "No other scheme has results to compare it with."
        if len(means) > 1 and schemes.leads:
            first = means.idxmin(axis=1) if self._metric.less_is_better else means.idxmax(axis=1)
            best = means.min(axis=1) if self._metric.less_is_better else means.max(axis=1)
            others = first[(best - means[leader]).abs() > best.map(schemes.tie)]
            if others.empty:
                yield f"{name} is first, or level with the first, at every setting."
            else:
                wins = (f"{label_of(who)} at {n:,}" for who, n in others.value_counts().items())
                yield f"Another scheme leads at {counted(len(others), 'setting')}: {listed(wins)}."
        if schemes.left_out:
            yield f"Not ranked, for want of results: {listed(map(label_of, schemes.left_out))}."

    def _on_rivals(
        self, ranking: Ranking, name_of: Callable[[Hashable], str], noun: str
    ) -> Iterator[str]:
        rivals = {name: lead for name, lead in ranking.leads.items() if not lead.is_tie}
        if not rivals:
            return
        (second, lead), *rest = rivals.items()
        yield f"That is {self._lead_text(lead)} than the next best {noun}, {name_of(second)}."
        n_open = sum(not other.is_sure for _, other in rest)
        if ranking.n_units == 1:
            return
        others = f"the lead over {counted(n_open, f'other {noun}')}"
        if not lead.is_sure:
            yield "This lead is within noise" + f", and so is {others}" * bool(n_open) + "."
        elif n_open:
            yield f"This lead is beyond noise, but {others} is not."

    def _on_settings(self, settings: Ranking) -> Iterator[str]:
        name = label_of(self._schemes.order[0])
        if not settings.order:
            yield f"The settings cannot be ranked: they share no deployment that {name} solved."
            return
        best = settings.order[0]
        yield (
            f"{name} has its {self._best} {self._metric.words} with {self._setting_words(best)}. "
            f"There it reaches {self._mean_text(settings, best)}."
        )
        if self._drops:
            yield self._on_served(settings)
        if n_level := sum(lead.is_tie for lead in settings.leads.values()):
            yield f"It has the same with {counted(n_level, 'other setting')}."
        yield from self._on_rivals(settings, partial(self._setting_words, beside=best), "setting")
        if settings.n_units != self._schemes.n_units:
            yield f"The settings have {counted(settings.n_units, 'deployment')} in common."
        if settings.left_out:
            yield f"Not ranked, for want of results: {counted(len(settings.left_out), 'setting')}."
        if not all(lead.is_sure or lead.is_tie for lead in settings.leads.values()):
            yield (
                f"The best of {len(settings.order):,} settings was picked after the fact, so "
                "luck may flatter it: confirm it with another seed."
            )

    def _on_served(self, settings: Ranking) -> str:
        runs = self._runs[self._runs.method == self._schemes.order[0]]
        shares = runs[runs.unit.isin(settings.shared.index)].groupby("setting")[SERVED].mean()
        best, most = settings.order[0], shares[settings.order].idxmax()
        text = f"It serves {shares[best]:.1%} of the UEs there"
        if shares[most] > shares[best]:
            text += f", against {shares[most]:.1%} with {self._setting_words(most, best)}"
        return f"{text}. {DROPPING_NOTE}"

    def _demand(self, leader: str | None, setting: Hashable = None) -> str:
        solved = self._runs[self._runs.status == "ok"]
        text = demand_note(solved.short.sum(), len(solved), drops=self._drops)
        if leader is None:
            return text
        own, who = solved[solved.method == leader], label_of(leader)
        if setting is not None:
            own, who = own[own.setting == setting], f"{who} at its best setting"
        return (
            f"{text} {who} falls short in {own.short.sum():,} of {counted(len(own), 'run')}, and "
            f"its mean service is {own[SERVICE].mean():.3f}. Service is the share of its demand "
            "that the least served UE gets."
        )

    def _on_certainty(self) -> Iterator[str]:
        schemes, results = self._schemes, self._results
        if schemes.n_units == 1:
            yield (
                "All this rests on one deployment, so there are no intervals, and another "
                "deployment may give another answer."
            )
        else:
            seeds = ", counting those of each seed apart" * ("seed" in results.varying)
            yield f"All this rests on {schemes.n_units:,} deployments{seeds}."
            if schemes.n_units < _FEW_DEPLOYMENTS:
                yield "With so few, the intervals are wide and rough."
            yield (
                "Intervals are at the 95% level. Those of a lead compare results on the same "
                "deployments, and are widened where the leader is the best of three or more."
            )
            if results.runs.instant.notna().any():
                yield "They are too narrow if the instants are so close as to resemble each other."
        if (n_shared := len(schemes.shared)) < (n_all := len(self._values)):
            yield (
                f"Of the {n_all:,} pairs of setting and deployment that some scheme solved, the "
                f"means cover the {n_shared:,} that all ranked schemes did."
            )
        if (results.runs.status != "ok").any():
            yield status_note(results.runs)

    def _table(self) -> ReportTable | None:
        schemes, leader = self._schemes, label_of(self._schemes.order[0])
        if not schemes.leads:
            return None
        service, served = self._means(SERVICE), self._means(SERVED)
        solved = self._runs[self._runs.status == "ok"].groupby("method").short
        rows = []
        for name in schemes.order:
            lead, short = schemes.leads.get(name), solved.get_group(name)
            rows.append(
                [
                    *(label_of(name), name, schemes.mean(name).text("#.4g")),
                    "" if lead is None else "tie" if lead.is_tie else self._lead_cell(lead),
                    *[f"{served[name]:.1%}"] * self._drops,
                    *(f"{service[name]:.3f}", f"{short.sum():,} of {len(short):,}"),
                ]
            )
        headers = ["Scheme", "Key", f"{axis_label(self._column)}, mean (95% interval)"]
        headers += [f"Lead of {leader} (widened interval)", *["UEs served"] * self._drops]
        headers += ["Mean service", "Runs short of demand"]
        return ReportTable("Ranking of the schemes", headers, rows, 2)

    def _lead_cell(self, lead: Lead) -> str:
        interval = f" ({lead.interval}){', within noise' * (not lead.is_sure)}"
        return f"{lead.size} {self._better}" + interval * bool(lead.interval)

    def _lead_text(self, lead: Lead) -> str:
        return f"{lead.size} {self._better}" + f" (interval {lead.interval})" * bool(lead.interval)

    def _mean_text(self, ranking: Ranking, candidate: Hashable) -> str:
        mean = ranking.mean(candidate)
        text = self._metric.amount(f"{mean.value:#.4g}")
        return text + f" (interval {mean.low:#.4g} to {mean.high:#.4g})" * mean.is_bounded

    def _setting_words(self, setting: Hashable, beside: Hashable = None) -> str:
        """A setting, or only what tells it from another."""
        own, other = (self._settings(each) for each in (setting, beside))
        differing = {name: value for name, value in own.items() if value != other.get(name)} or own
        architecture = differing.pop("architecture", "")
        first = [f"the {architecture.upper()} architecture"] * bool(architecture)
        return listed([*first, *settings_words(differing)])

    def _settings(self, setting: Hashable) -> Row:
        points = self._runs.point[self._runs.setting == setting]
        columns = ["architecture", *self._axes]
        return self._results.settings(points.iloc[0], columns) if len(points) else {}
