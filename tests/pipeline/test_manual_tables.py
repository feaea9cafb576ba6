"""The manual's tables of keys and columns are those of the declarations.

`python -m tests.pipeline.test_manual_tables` writes them again.
"""

import re

import pyarrow as pa
import pytest
from leoopt._pipeline.config.keys import (
    CASE_KEYS,
    CHANNEL_KEYS,
    SCENARIO_KEYS,
    SOLVE_KEYS,
    SWEEP_KEYS,
)
from leoopt._pipeline.core.environment import PROJECT_ROOT
from leoopt._pipeline.record.columns import SETTING_COLUMNS
from leoopt._pipeline.record.schema import LIST_COLUMNS, SCHEMA

from leoopt.scheme.registry import SCHEMES

TYPES = {"string": "text", "int64": "integer", "double": "real", "bool": "boolean"}


def table(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def key_table(keys):
    rows = []
    for name, (rule, default) in keys.items():
        shown = "null" if default is None else f"{default:g}" if rule.kind is float else default
        shown = str(shown).lower() if rule.kind is bool else shown
        values = rule.describe().removeprefix("a ").removeprefix("one of ")
        values = ", ".join(SCHEMES) if name == "scheme" else values
        rows.append([f"`{name}`", f"`{shown}`", values, rule.meaning])
    return table(["Key", "Default", "Values", "Meaning"], rows)


def column_table(fields):
    rows = []
    for name, field in fields:
        unit, meaning = (field.metadata[key].decode() for key in (b"unit", b"meaning"))
        kind = TYPES.get(str(field.type), "list" if pa.types.is_list(field.type) else "UTC time")
        rows.append([f"`{name}`", kind, unit, meaning])
    return table(["Column", "Type", "Unit", "Meaning"], rows)


def nested_fields():
    for name in LIST_COLUMNS:
        yield name, SCHEMA.field(name)
        yield from ((f"{name}[].{f.name}", f) for f in SCHEMA.field(name).type.value_type)


def tables_by_page():
    keys = CASE_KEYS | CHANNEL_KEYS["tr38811"] | SWEEP_KEYS | SOLVE_KEYS
    groups = {name.rpartition(".")[0] for name in keys}
    configuration = {
        group or "top": key_table({n: k for n, k in keys.items() if n.rpartition(".")[0] == group})
        for group in groups
    }
    kinds = dict(SCENARIO_KEYS)
    kinds["walker"] = {n: k for n, k in kinds["walker"].items() if n not in kinds["constellation"]}
    configuration |= {f"scenario {kind}": key_table(keys) for kind, keys in kinds.items()}
    plain = [f for f in SCHEMA if f.name not in (*SETTING_COLUMNS, *LIST_COLUMNS)]
    results = {
        "runs": column_table((field.name, field) for field in plain),
        "settings": column_table((name, SCHEMA.field(name)) for name in SETTING_COLUMNS),
        "lists": column_table(nested_fields()),
    }
    return {"configuration.md": configuration, "results.md": results}


def with_current_tables(page):
    text = (PROJECT_ROOT / "docs" / "reference" / page).read_text()
    for name, content in tables_by_page()[page].items():
        marker = f"<!-- table: {name} -->\n"
        assert marker in text, f"docs/reference/{page} needs the line {marker}"
        before, _, after = text.partition(marker)
        text = before + marker + content + re.sub(r"\A(\|.*\n)*", "", after)
    return text


@pytest.mark.parametrize("page", ["configuration.md", "results.md"])
def test_the_manual_lists_what_is_declared(page):
    assert (PROJECT_ROOT / "docs" / "reference" / page).read_text() == with_current_tables(page), (
        __doc__
    )


if __name__ == "__main__":
    for page in tables_by_page():
        (PROJECT_ROOT / "docs" / "reference" / page).write_text(with_current_tables(page))
