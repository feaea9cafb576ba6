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
        values = re.sub("^(a number from|one of) ", "", rule.describe())
        values = values.replace("a whole number from", "integer,")
        values = ", ".join(SCHEMES) if name == "scheme" else values
        rows.append([f"`{name}`", f"`{shown}`", values, rule.meaning])
    return table(["Key", "Default", "Values", "Meaning"], rows)


def column_table(fields, heading="Column"):
    rows = []
    for name, field in fields:
        unit, meaning = (field.metadata[key].decode() for key in (b"unit", b"meaning"))
        kind = TYPES.get(str(field.type), "list" if pa.types.is_list(field.type) else "UTC time")
        rows.append([f"`{name}`", kind, unit, meaning])
    return table([heading, "Type", "Unit", "Meaning"], rows)


def list_tables():
    """The lists with the names of their fields, and then each distinct field once."""
    rows, fields = [], {}
    for column in map(SCHEMA.field, LIST_COLUMNS):
        own = list(column.type.value_type)
        names = ", ".join(f"`{field.name}`" for field in own)
        rows.append([f"`{column.name}`", column.metadata[b"meaning"].decode(), names])
        for field in own:
            known = SCHEMA.field(field.name) if field.name in LIST_COLUMNS else None
            known = known or fields.setdefault(field.name, field)
            assert field.equals(known, check_metadata=True), f"{field.name} means two things"
    return {
        "lists": table(["Column", "Holds", "Fields"], rows),
        "fields": column_table(fields.items(), "Field"),
    }


def key_tables():
    keys = CASE_KEYS | CHANNEL_KEYS["tr38811"] | SWEEP_KEYS | SOLVE_KEYS
    groups = {}
    for name, key in keys.items():
        groups.setdefault(name.rpartition(".")[0] or "top", {})[name] = key
    for together in ("channel goal handover", "ce power exhaustive", "ray mlflow"):
        groups[together] = {
            n: k for group in together.split() for n, k in groups.pop(group).items()
        }
    kinds = dict(SCENARIO_KEYS)
    kinds["file function"] = kinds.pop("file") | kinds.pop("function")
    for kind, base in (("walker", "constellation"), ("constellation", "random")):
        kinds[kind] = {n: k for n, k in kinds[kind].items() if kinds[base].get(n) != k}
    groups |= {f"scenario {kind}": keys for kind, keys in kinds.items()}
    return {name: key_table(keys) for name, keys in groups.items()}


def tables_by_page():
    configuration = key_tables()
    # A setting's column is described by its key, if the page's rule leads from that key to it.
    keys = re.findall(r"(?m)^\| `(\S+)`", "".join(configuration.values()))
    bare = r"^system\.|^scenario\.(?=n_satellites$|n_ues$)"
    described = {re.sub(bare, "", key).replace(".", "_") for key in keys}
    plain = [f for f in SCHEMA if f.name not in (*SETTING_COLUMNS, *LIST_COLUMNS)]
    results = {
        "runs": column_table((field.name, field) for field in plain),
        "settings": column_table(
            (name, SCHEMA.field(name)) for name in SETTING_COLUMNS if name not in described
        ),
    }
    return {"configuration.md": configuration, "results.md": results | list_tables()}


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
