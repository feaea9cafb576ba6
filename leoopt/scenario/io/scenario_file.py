"""Reads one scenario from JSON or YAML."""

import json
import os
from typing import Any, NoReturn

import numpy as np
import yaml

from leoopt.core.errors import InputError
from leoopt.core.settings import suggestion
from leoopt.scenario.base import PATH_RANGES_DB, EntryError, Scenario
from leoopt.scenario.io.documents import yaml_pairs
from leoopt.scenario.io.text import clean_name, decode

_FIELDS = {"satellites": ("position_m", "velocity_m_s"), "ues": ("position_m", "demand")}


def parse_scenario(content: bytes, path: str | os.PathLike[str]) -> Scenario:
    """The scenario in a file's content."""
    return _ScenarioReader(path).read(content)


class _ScenarioReader:
    """Walks YAML nodes, not values: nodes keep their line, and `no` or `010` stay as typed."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = path

    def read(self, content: bytes) -> Scenario:
        root = self._parse(decode(content, self.path))
        groups = self._mapping(root, "the file", tuple(_FIELDS), tuple(PATH_RANGES_DB))
        entries = {
            group: [
                self._mapping(node, f"{group}[{index}]", fields, ("name",))
                for index, node in enumerate(self._list(groups[group], group))
            ]
            for group, fields in _FIELDS.items()
        }
        satellites, ues = entries["satellites"], entries["ues"]
        values = (
            np.array([self._vector(entry, "position_m") for entry in satellites]),
            np.array([self._vector(entry, "velocity_m_s") for entry in satellites]),
            np.array([self._vector(entry, "position_m") for entry in ues]),
            np.array([self._number(entry["demand"], "demand") for entry in ues]),
            tuple(self._name(entry) or f"sat{index}" for index, entry in enumerate(satellites)),
            tuple(self._name(entry) or f"ue{index}" for index, entry in enumerate(ues)),
        )
        cells = {
            field: self._matrix(groups[field], field, len(satellites), len(ues))
            for field in PATH_RANGES_DB.keys() & groups.keys()
        }
        matrices: dict[str, Any] = {
            field: np.array([[self._decibels(cell, field) for cell in row] for row in rows])
            for field, rows in cells.items()
        }
        try:
            return Scenario(*values, **matrices)
        except EntryError as error:
            group, index, field = error.entry
            nodes: dict[str, Any] = {**entries, **cells}
            self._fail(nodes[group][index][field], str(error))
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _parse(self, text: str) -> yaml.Node:
        text = text.replace("\xa0", " ")  # as pasted from a web page
        try:
            json.loads(text)
            text = text.replace("\t", " ")  # JSON may be indented with tabs, and YAML may not
        except (ValueError, RecursionError):
            pass
        try:
            root: yaml.Node | None = yaml.compose(text, Loader=yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise InputError(
                f"{self.path}, line {line}: not valid JSON or YAML: {error.problem}."
            ) from None
        except (yaml.YAMLError, RecursionError):
            raise InputError(f"{self.path} is not JSON or YAML text.") from None
        if root is None:
            raise InputError(f"{self.path} is empty, but must list satellites and ues.")
        return root

    def _fail(self, node: yaml.Node, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {node.start_mark.line + 1}: {problem}") from None

    def _mapping(
        self, node: yaml.Node, what: str, required: tuple[str, ...], optional: tuple[str, ...] = ()
    ) -> dict[str, yaml.Node]:
        needs = " and ".join(required)
        if not isinstance(node, yaml.MappingNode):
            self._fail(node, f"{what} is {_shown(node)}, but must be a mapping with {needs}.")
        found: dict[str, yaml.Node] = {}
        for key, value in yaml_pairs(node, self.path):
            name = key.value.strip().lower() if isinstance(key, yaml.ScalarNode) else ""
            if name not in required + optional:
                self._fail(
                    key,
                    f"{what} has the key {_shown(key)}, but takes only "
                    f"{', '.join(required + optional)}.{suggestion(name, required + optional)}",
                )
            if name in found:
                self._fail(key, f"{what} has {name} twice. Remove one.")
            found[name] = value
        for name in required:
            if name not in found:
                self._fail(node, f"{what} has no {name}, but needs {needs}.")
        return found

    def _list(self, node: yaml.Node, what: str) -> list[yaml.Node]:
        if not isinstance(node, yaml.SequenceNode) or not node.value:
            self._fail(node, f"{what} is {_shown(node)}, but must be a list with entries.")
        return list(node.value)

    def _vector(self, entry: dict[str, yaml.Node], field: str) -> list[float]:
        parts = self._list(entry[field], field)
        if len(parts) != 3:
            self._fail(entry[field], f"{field} has {len(parts)} values, but must be [x, y, z].")
        return [self._number(part, field) for part in parts]

    def _matrix(
        self, node: yaml.Node, field: str, n_satellites: int, n_ues: int
    ) -> list[list[yaml.Node]]:
        rule = f"must have a row for each of the {n_satellites} satellites, each with {n_ues} UEs"
        if len(rows := self._list(node, field)) != n_satellites:
            self._fail(node, f"{field} has {len(rows)} rows, but {rule}.")
        for index, row in enumerate(rows):
            if len(self._list(row, f"{field}[{index}]")) != n_ues:
                self._fail(
                    row, f"{field}[{index}] has {len(row.value)} values, but {field} {rule}."
                )
        return [row.value for row in rows]

    def _decibels(self, node: yaml.Node, field: str) -> float:
        absent = node.tag.endswith(":null") or node.value in ("-.inf", "-.Inf")
        return -np.inf if absent else self._number(node, field)

    def _number(self, node: yaml.Node, field: str) -> float:
        try:
            return float(node.value)
        except (TypeError, ValueError):
            self._fail(node, f"{field} has {_shown(node)}, but takes numbers such as 2.5 or 1e6.")

    def _name(self, entry: dict[str, yaml.Node]) -> str:
        node = entry.get("name")
        if node is None or node.tag.endswith(":null"):
            return ""
        if not isinstance(node, yaml.ScalarNode):
            self._fail(node, f"name is {_shown(node)}, but must be text.")
        return clean_name(node.value)


def _shown(node: yaml.Node) -> str:
    if isinstance(node, yaml.ScalarNode):
        return repr(node.value[:40])
    return "a mapping" if isinstance(node, yaml.MappingNode) else f"a list of {len(node.value)}"
