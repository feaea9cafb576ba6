"""How Hydra reads our config files.

Its own reader ignores `# @package` after a byte-order mark, fails on UTF-16, and takes `010` for 8
and `1:30` for 90. This one decodes first, reads numbers as decimal, and remembers each key's line.
"""

import builtins
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import yaml
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from leoopt.core.errors import InputError
from leoopt.scenario.io.documents import yaml_pairs
from leoopt.scenario.io.text import read_text

from .keys import ALIASES, OPTION_PREFIX, TEXT_KEYS
from .overrides import override_text

AXES_KEY = "hydra.sweeper.params"
_MAX_FILE_BYTES = 1_000_000
_MAX_NODES = 20_000
# A saved config lists every value of its axes.
_MAX_SAVED_NODES = 1_000_000
_PACKAGE_LINE = re.compile(r"(?:\s*#\s*@.*\n)*?\s*#\s*@package +(\S+)")
_WHOLE = re.compile(r"[-+]?\d+(_\d+)*")
_REAL = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?")
_CALL = re.compile(r"(choice|glob|range|sort|shuffle|str)\(.*\)")


class DecodingSource(ConfigSource):
    """A folder of config files. It calls `note` with each key that it reads, and "FILE, line N"."""

    def __init__(self, folder: Path, note: Callable[[str, str], None]) -> None:
        super().__init__("leoopt", f"{self.scheme()}://{folder}")
        self.note = note

    @staticmethod
    def scheme() -> str:
        return "leoopt"

    def _file(self, config_path: str) -> Path:
        return Path(self.path, f"{config_path.removesuffix('.yaml')}.yaml")

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> builtins.list[str]:
        return sorted(path.stem for path in Path(self.path, config_path).glob("*.yaml"))

    def load_config(self, config_path: str) -> ConfigResult:
        path, group = self._file(config_path), config_path.rpartition("/")[0]
        text = read_text(path, _MAX_FILE_BYTES)
        header = _PACKAGE_LINE.match(text)
        package = header[1] if header else None
        if group.partition("/")[0] == "experiment":
            package = "_global_"
        prefix = "" if package == "_global_" else package or group
        try:
            config = OmegaConf.create(_ConfigReader(path, prefix, self.note).read(text))
        except OmegaConfBaseException as error:
            # The reason quotes a part of the value, which may be a password.
            secret = str(error.full_key).startswith("mlflow")
            reason = f"a `${{` in {error.full_key} is not closed." if secret else str(error)
            raise InputError(f"{path}: {reason.splitlines()[0]}") from None
        return ConfigResult(self.provider, self.full_path(), config, {"package": package})


class SingleFileSource(DecodingSource):
    """One file as the experiment `NAME`, and the files beside it as others that it can build on."""

    NAME = "_given_by_path_"

    def __init__(self, path: Path, note: Callable[[str, str], None]) -> None:
        super().__init__(path.resolve().parent, note)
        self.given = path

    def _file(self, config_path: str) -> Path:
        name = config_path.removesuffix(".yaml").removeprefix("experiment/")
        return self.given if name == self.NAME else super()._file(name)

    def is_config(self, config_path: str) -> bool:
        # Under its own name, it would hide a shipped experiment of that name that it builds on.
        file = self._file(config_path)
        own = file is not self.given and file == self.given.resolve()
        return config_path.startswith("experiment/") and file.is_file() and not own

    def is_group(self, config_path: str) -> bool:
        return config_path in ("", "experiment")

    def list(self, config_path: str, results_filter: ObjectType | None) -> builtins.list[str]:
        return []


class Document(NamedTuple):
    """The content of one YAML document, and "FILE, line N" for each of its dotted keys."""

    content: dict[str, Any]
    origins: dict[str, str]


def read_documents(path: Path, text: str) -> list[Document]:
    """The documents of a YAML text that are not empty, without Hydra."""
    documents = []
    with _yaml_errors(path):
        for root in yaml.compose_all(text, Loader=yaml.SafeLoader):
            origins: dict[str, str] = {}
            reader = _ConfigReader(path, "", origins.__setitem__, _MAX_SAVED_NODES)
            if content := reader.content(root):
                documents.append(Document(content, origins))
    return documents


def flatten(content: Mapping[str, object], prefix: str = "") -> dict[str, Any]:
    """Nested mappings by dotted key."""
    flat: dict[str, object] = {}
    for name, value in content.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


@contextmanager
def _yaml_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: invalid YAML: {error.problem}.") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path} is not a YAML config file.") from None


class _ConfigReader:
    def __init__(
        self, path: Path, package: str, note: Callable[[str, str], None], limit: int = _MAX_NODES
    ) -> None:
        self.path, self.package, self.note, self.limit = path, package, note, limit
        self.n_nodes = 0

    def read(self, text: str) -> dict[str, Any]:
        with _yaml_errors(self.path):
            return self.content(yaml.compose(text, Loader=yaml.SafeLoader))

    def content(self, root: yaml.Node | None) -> dict[str, Any]:
        if root is None or root.tag.endswith(":null"):
            return {}
        if not isinstance(root, yaml.MappingNode):
            self._fail(root, "a config file must be a mapping, with lines like `seed: 1`.")
        return self._nest(self._leaves(root, ""))

    def _where(self, node: yaml.Node) -> str:
        return f"{self.path}, line {node.start_mark.line + 1}"

    def _fail(self, node: yaml.Node, problem: str) -> NoReturn:
        raise InputError(f"{self._where(node)}: {problem}")

    def _count(self, node: yaml.Node) -> None:
        self.n_nodes += 1
        if self.n_nodes > self.limit:
            self._fail(node, f"the file has more than the limit of {self.limit:,} entries.")

    def _leaves(self, mapping: yaml.Node, prefix: str) -> list[tuple[str, yaml.Node]]:
        """Dotted keys, so that `a.b: 1` and `a: {b: 1}` mean the same."""
        leaves: list[tuple[str, yaml.Node]] = []
        for name, node in yaml_pairs(mapping, self.path):
            self._count(node)
            if not isinstance(name, yaml.ScalarNode):
                self._fail(name, "a key must be a plain word.")
            key = prefix + name.value.strip()
            nested = isinstance(node, yaml.MappingNode)
            leaves += self._leaves(node, f"{key}.") if nested else [(key, node)]
        return leaves

    def _nest(self, leaves: list[tuple[str, yaml.Node]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, node in leaves:
            key = key if self.package else ALIASES.get(key, key)
            if key == "scenario" and not self.package:
                key = f"{AXES_KEY}.scenario"  # names a file of the group, as on the command line
            if key.startswith(f"{AXES_KEY}."):
                path = [*AXES_KEY.split("."), key.removeprefix(f"{AXES_KEY}.")]
                value = self._axis(node, path[-1])
            elif key.partition(".")[0] == "hydra":
                if key != "hydra.mode" and self._value(node) is not None:
                    self._refuse_hydra(node, key)
                continue
            else:
                path, value = key.split("."), self._value(node, key)
            if key == "defaults" and (chosen := re.search(r"hydra/\w+", str(value))):
                self._refuse_hydra(node, chosen[0])
            parent = content
            for name in path[:-1]:
                parent = parent.setdefault(name, {})
                if not isinstance(parent, dict):
                    self._fail(node, f"{key} is set, but {name} already has a single value.")
            if path[-1] in parent:
                self._fail(node, f"{key} is set twice. Remove one.")
            parent[path[-1]] = value
            self.note(f"{self.package}.{key}".lstrip("."), self._where(node))
        return content

    def _refuse_hydra(self, node: yaml.Node, key: str) -> NoReturn:
        self._fail(
            node,
            f"{key} would have no effect, as leoopt runs the grid itself. Write axes as `KEY: "
            f"VALUES` under {AXES_KEY}, and use the keys `output` and `ray.*` for the rest.",
        )

    def _axis(self, node: yaml.Node, key: str) -> str:
        """An axis as the text of an override. A YAML list gives one value for each entry."""
        entries = node.value if isinstance(node, yaml.SequenceNode) else [node]
        if not all(isinstance(entry, yaml.ScalarNode) for entry in entries):
            self._fail(node, "an axis must be values with commas between them, such as 2,4.")
        if entries == [node] or any(_CALL.fullmatch(e.value) for e in entries):
            return ",".join(entry.value for entry in entries)
        key = ALIASES.get(key := key.lstrip("+"), key)
        return ",".join(override_text(self._value(entry, key)) for entry in entries)

    def _value(self, node: yaml.Node, key: str = "") -> Any:
        self._count(node)
        if isinstance(node, yaml.SequenceNode):
            return [self._value(entry, key) for entry in node.value]
        if not isinstance(node, yaml.ScalarNode):
            pairs = yaml_pairs(node, self.path)
            return {str(k.value): self._value(entry, str(k.value)) for k, entry in pairs}
        text: str = node.value
        if node.style is not None or len(text) > 100:
            return text
        if node.tag.endswith(":null"):
            return None
        if key in TEXT_KEYS or key in ("experiment", "scenario", "path", "digest"):
            return text
        if key.startswith((OPTION_PREFIX, "handover.")) and text.lower() in ("true", "false"):
            return text.lower() == "true"
        if _WHOLE.fullmatch(text):
            return int(text)
        return float(text) if _REAL.fullmatch(text) else text
