"""Refresh the manual's figures and tables from the results of `make claims`.

Run as `python -m docs.refresh_claims RESULTS DOCS`.
"""

import argparse
import io
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from leoopt._pipeline.analysis.exhibits.tables import ReportTable
from leoopt._pipeline.analysis.paper.checks import Finding
from leoopt._pipeline.analysis.paper.experiments import PAPER_EXPERIMENTS
from leoopt._pipeline.analysis.report.build import Picture, Section, draw_sections
from leoopt._pipeline.record.reader import experiment_dirs
from PIL import Image

from leoopt.core.errors import InputError

_BEGIN, _END = "<!-- generated: begin -->", "<!-- generated: end -->"
_FULL_SIZE = "optimality_gap"


def refresh(results: Path, docs: Path) -> None:
    """Needs every experiment of the paper."""
    folders = {folder.name: folder for folder in experiment_dirs(results)}
    if missing := [name for name in PAPER_EXPERIMENTS if name not in folders]:
        raise InputError(f"{results} lacks {', '.join(missing)}. Run `make claims` first.")
    write_manual(draw_sections([folders[name] for name in PAPER_EXPERIMENTS]), docs)


def write_manual(sections: list[Section], docs: Path) -> None:
    """Write `figures/*.png`, and the marked part of `reference/claims.md`."""
    page = docs / "reference" / "claims.md"
    before, _, rest = page.read_text(encoding="utf-8").partition(_BEGIN)
    _, end, after = rest.partition(_END)
    if not end:
        raise InputError(f"{page} must have the lines {_BEGIN} and {_END}.")
    (docs / "figures").mkdir(exist_ok=True)
    blocks = [*_claims(sections), "## Figures and evidence"]
    for section in sections:
        blocks.append(f"### `{section.name}`")
        for picture in _pictures(section):
            path = f"figures/{_stem(section, picture.name)}.png"
            image = Image.open(io.BytesIO(picture.png)).convert("RGB")
            image.quantize(256).save(docs / path, optimize=True)
            blocks += [f"![{picture.title}](../{path})", _escaped(picture.caption)]
            if section.name == _FULL_SIZE and picture.name == "gap_by_scheme":
                blocks += _table(picture.tables[0])
        if section.name == _FULL_SIZE and (gains := section.whole.gains) and gains.rows:
            blocks += [f"{gains.title}. {gains.note}", *_table(gains)]
        blocks += map(_evidence, section.findings)
    page.write_text("\n\n".join([before + _BEGIN, *blocks, _END + after]), encoding="utf-8")


def _pictures(section: Section) -> list[Picture]:
    wanted = {PAPER_EXPERIMENTS[section.name].main_figure, *(f.figure for f in section.findings)}
    if section.name == _FULL_SIZE:
        wanted.add("plan")
    return [picture for picture in section.whole.pictures if picture.name in wanted]


def _stem(section: Section, figure: str) -> str:
    is_main = figure == PAPER_EXPERIMENTS[section.name].main_figure
    return section.name if is_main else figure


def _claims(sections: list[Section]) -> Iterator[str]:
    findings = [(section.name, finding) for section in sections for finding in section.findings]
    claims = [(name, finding) for name, finding in findings if not finding.is_ours]
    verdicts = Counter(finding.verdict for _, finding in claims)
    yield "## Claims"
    yield (
        f"Verdicts on the paper's {len(claims)} claims: "
        + "; ".join(f"{verdict}, {count}" for verdict, count in verdicts.most_common())
        + "."
    )
    yield _findings("Claim", claims)
    if ours := [(name, finding) for name, finding in findings if finding.is_ours]:
        yield "## Our own observations"
        yield "The paper does not state these. They are judged in the same way."
        yield _findings("Statement", ours)


def _findings(heading: str, findings: list[tuple[str, Finding]]) -> str:
    lines = [f"| {heading} | Verdict | Evidence |", "|---|---|---|"]
    for name, finding in findings:
        link = f"[`{name}`](#{name})"
        lines.append(f"| {_escaped(finding.statement)} | **{finding.verdict}** | {link} |")
    return "\n".join(lines)


def _evidence(finding: Finding) -> str:
    return (
        f"**{_escaped(finding.statement)}** Verdict: {finding.verdict}.\n\n"
        f"- Rule: {_escaped(finding.rule)}\n"
        f"- {_escaped(f'{finding.evidence} {finding.basis}')}"
    )


def _table(table: ReportTable) -> Iterator[str]:
    sides = ["---" if i < table.n_text_columns else "--:" for i in range(len(table.headers))]
    lines = (table.headers, sides, *table.rows)
    yield "\n".join(f"| {' | '.join(map(_escaped, line))} |" for line in lines)


def _escaped(text: str) -> str:
    return re.sub(r"[|<*`\[$\\]", r"\\\g<0>", text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("docs", type=Path)
    try:
        refresh(**vars(parser.parse_args()))
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
