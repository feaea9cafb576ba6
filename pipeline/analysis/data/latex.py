"""The summary as LaTeX tables, which need no package."""

import unicodedata
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...compare.handovers import PASS_NOTE, texts_of
from ...compare.labels import axis_label, quantity, value_text
from ...compare.methods import label_of
from ...compare.runs import ExperimentRuns
from ...compare.summary import is_along_a_pass, labels_of, summary_of
from ...record.schema import STATUSES

_MOST_LINES = 40
_SPECIAL = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    # Braces end a ligature, and keep a line's first sign from being read as an argument of \\.
    **{sign: f"{{{sign}}}{{}}" for sign in "-[*'!?,"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "²": "$^2$",
    "ß": r"\ss{}",
    **{letter: f"\\{name}{{}}" for letter, name in zip("øØłŁ", "oOlL", strict=True)},
}
_ACCENTS = {
    unicodedata.lookup(f"COMBINING {name}"): command
    for name, command in (
        *(("GRAVE ACCENT", "`"), ("ACUTE ACCENT", "'"), ("CIRCUMFLEX ACCENT", "^")),
        *(("TILDE", "~"), ("MACRON", "="), ("BREVE", "u"), ("DOT ABOVE", "."), ("DIAERESIS", '"')),
        *(("RING ABOVE", "r"), ("DOUBLE ACUTE ACCENT", "H"), ("CARON", "v"), ("CEDILLA", "c")),
    )
}


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is. A letter that its fonts lack shows as its code point."""

    def sign(place: int, letter: str) -> str:
        base, *marks = list(unicodedata.normalize("NFD", letter))
        if letter in "-'!?," and text[place + 1 : place + 2] not in (letter, "`"):
            return letter
        if letter in _SPECIAL or (letter.isascii() and letter.isprintable()):
            return _SPECIAL.get(letter, letter)
        if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
        return " " if letter.isspace() else f"{{[U+{ord(letter):04X}]}}"

    text = unicodedata.normalize("NFC", text)
    return "".join(map(sign, range(len(text)), text))


def summary_tables(experiments: list[ExperimentRuns], metric: str | None) -> str:
    """For each experiment and metric, as many tables as it takes for each to fit a page."""
    return "\n".join(table for results in experiments for table in _tables(results, metric))


def _tables(results: ExperimentRuns, metric: str | None) -> Iterator[str]:
    for name, lines in summary_of([results], metric=metric).groupby("metric", sort=False):
        style, against = quantity(name).style, label_of(lines.against.iloc[0])
        settings = {
            "Array" if column == "architecture" else axis_label(column): lines[column].map(
                lambda value: escaped(value_text(value)), na_action="ignore"
            )
            for column in labels_of(lines, [results])
        }
        held = lines.caveat.fillna("").map(lambda caveat: "$^*$" if caveat else "")
        schemes = lines.scheme.map(label_of).map(escaped)
        columns = settings | {
            "Scheme": schemes + held,
            "n": lines.compared.map("{:,}".format),
            "Mean": _numbers(lines["mean"], lines.low, lines.high, style),
            "Change (%)": _numbers(
                100 * lines.change, 100 * lines.change_low, 100 * lines.change_high, "+z.1f"
            ),
            "Demand met": lines.demand_met.astype(str)
            + "/"
            + lines[list(STATUSES)].sum(axis=1).astype(str),
        }
        intervals = " with 95% intervals," if lines.low.notna().any() else ""
        caption = (
            f"{axis_label(name)} in {results.name}: means{intervals} over the n deployments that "
            "every scheme solved."
        )
        if lines.change.notna().any():
            caption += f" Changes are against {against}."
        if caveats := sorted(set(lines.caveat.dropna()) - {""}):
            caption += f" * Not comparable: {', or '.join(caveats)}."
        yield from _pages(columns, caption)
        if is_along_a_pass(lines).any():
            columns = settings | {"Scheme": schemes}
            for own, texts in texts_of(lines).items():
                columns[own.title] = texts.map(escaped, na_action="ignore")
            yield from _pages(columns, f"Along the pass in {results.name}. {PASS_NOTE}")


def _pages(columns: dict[str, pd.Series], caption: str) -> Iterator[str]:
    table = pd.DataFrame(columns).dropna(axis=1, how="all").astype(object).fillna("--")
    for start in range(0, len(table), _MOST_LINES):
        yield _table(table[start : start + _MOST_LINES], list(table).index("Scheme") + 1, caption)


def _numbers(means: pd.Series, lows: pd.Series, highs: pd.Series, style: str) -> pd.Series:
    def number(value: float) -> str:
        digits, _, power = format(value, style).partition("e")
        digits = digits.rstrip(".")
        return rf"{digits}\cdot10^{{{int(power)}}}" if power else digits

    texts = (
        f"${number(mean)}$" + (f" $({number(low)}, {number(high)})$" if np.isfinite(low) else "")
        for mean, low, high in zip(means, lows, highs, strict=True)
    )
    return pd.Series(texts, means.index).where(means.notna())


def _table(table: pd.DataFrame, n_labels: int, caption: str) -> str:
    head, *body = (" & ".join(line) + r" \\" for line in (map(escaped, table), *table.to_numpy()))
    return "\n".join(
        [
            r"\begin{table*}",
            rf"\caption{{{escaped(caption)}}}",
            r"\centering\footnotesize",
            rf"\begin{{tabular}}{{{'l' * n_labels}{'r' * (table.shape[1] - n_labels)}}}",
            *(r"\hline", head, r"\hline", *body, r"\hline"),
            r"\end{tabular}",
            "\\end{table*}\n",
        ]
    )
