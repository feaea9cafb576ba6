"""Compose config files with Hydra, and lay the overrides over them.

Hydra composes once for each choice of files. Points then differ only in plain values, which is
thousands of times cheaper than composing each.
"""

import copy
import dataclasses
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from os.path import isfile
from pathlib import Path
from typing import Any

from hydra import initialize_config_dir
from hydra.core.config_loader import ConfigLoader
from hydra.core.global_hydra import GlobalHydra
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.types import RunMode
from hydra.version import VersionBase
from omegaconf import OmegaConf

from leoopt.core.errors import InputError
from leoopt.core.settings import suggestion
from leoopt.scenario.io.text import read_text
from leoopt.scenario.own import OwnSource
from leoopt.scheme.registry import SCHEMES
from leoopt.usercode.function import is_own

from ..core.environment import LEOOPT_DIR, PROJECT_ROOT
from ..record.manifest import literal
from .keys import FUNCTION_KEY
from .overrides import Override, parse_override
from .request import Request, with_inputs_found
from .saved import saved_requests
from .source import AXES_KEY, DecodingSource, SingleFileSource, flatten

_FILE_ENDINGS = (".yaml", ".yml", ".json")
# A manifest lists the keys of up to a million runs.
_MAX_SAVED_BYTES = 100_000_000
_OF_THE_COMMAND = re.compile(
    r"""(?<!\\)\$\{ *(?:now *: *(['"]?)(?P<format>[^{}]+?)\1|hydra *: *runtime\.cwd) *\}"""
)


def shipped_config_dir() -> Path:
    """`conf/`, wherever this install keeps it."""
    return LEOOPT_DIR / "_conf" if (LEOOPT_DIR / "_conf").is_dir() else PROJECT_ROOT / "conf"


def compose_requests(overrides: Sequence[str], config_dirs: Sequence[Path] = ()) -> list[Request]:
    """One request for each experiment that the overrides name, as `experiment=` or by its path."""
    words, files = tuple(overrides), [Path(word) for word in overrides if _is_path(word)]
    now = datetime.now().astimezone()
    with _own_hydra() as loader:
        composer = _Composer(loader, config_dirs)
        given = dict(composer.parse(word) for word in words if not _is_path(word))
        names = dict.fromkeys(given.pop("experiment", []) or ([] if files else [None]))
        requests = [composer.request(name, given, words) for name in names]
    if files and names:
        raise InputError(
            f"Both {files[0]} and experiment= say what to run. Give one. To name the results, "
            "use name=NAME."
        )
    for path in files:
        text = read_text(path, _MAX_SAVED_BYTES)
        requests += saved_requests(path, text, given, words) or [
            _file_request(path.expanduser(), given, words, config_dirs)
        ]
    name = next(iter(given.get("name", [])), None)
    if len(requests) > 1 and name is not None and "${experiment}" not in str(name):
        raise InputError(
            f"name={name} would put {len(requests)} experiments in one folder. Write "
            f"'name={name}_${{experiment}}' to give each its own."
        )
    return [request.mapped(partial(_as_of, now)) for request in requests]


def _as_of(now: datetime, _: str, value: object) -> object:
    """Fill in Hydra's `${now:FORMAT}` and `${hydra:runtime.cwd}`, the same at every point."""

    def filled(found: re.Match[str]) -> str:
        return str(literal(now.strftime(found["format"]) if found["format"] else str(Path.cwd())))

    return _OF_THE_COMMAND.sub(filled, value) if isinstance(value, str) else value


def _is_path(word: str) -> bool:
    if "=" in word:
        return isfile(word)  # noqa: PTH113 (Path.is_file raises for a long word)
    if "://" in word:  # meant for some key, and it may hold a password
        return False
    return word.lower().endswith(_FILE_ENDINGS) or "/" in word or isfile(word)  # noqa: PTH113


def _file_request(
    path: Path, given: Mapping[str, list[object]], words: tuple[str, ...], dirs: Sequence[Path]
) -> Request:
    """An experiment file. One in FOLDER/experiment also finds the other groups in FOLDER."""
    folders = path.resolve().parents
    if folders[0].name == "experiment":
        dirs = [*dirs, folders[1]]
    with _own_hydra() as loader:
        request = _Composer(loader, dirs, path).request(SingleFileSource.NAME, given, words)
    request = dataclasses.replace(request, name=path.stem, by_path=True)
    return with_inputs_found(request, [Path.cwd(), *folders], {}, skip=given)


@contextmanager
def _own_hydra() -> Iterator[ConfigLoader]:
    """Hydra keeps its state in globals. This puts back the caller's, who may use Hydra too."""
    theirs, version = GlobalHydra.instance(), VersionBase.instance()
    their_version = version.version_base
    added = [key for key in ("now", "hydra", "python_version") if not OmegaConf.has_resolver(key)]
    GlobalHydra.set_instance(ours := copy.copy(theirs))
    try:
        ours.clear()
        # Plain `initialize` would read the source of every frame of the stack.
        folder, name = str(shipped_config_dir().resolve()), JobRuntime().get("name")
        initialize_config_dir(folder, job_name=name, version_base="1.3")
        yield ours.config_loader()
    finally:
        GlobalHydra.set_instance(theirs)
        version.version_base = their_version
        for key in added:
            OmegaConf.clear_resolver(key)


class _Composer:
    def __init__(
        self, loader: ConfigLoader, config_dirs: Sequence[Path], file: Path | None = None
    ) -> None:
        self.loader, self.file = loader, file
        self.origins: dict[str, str] = {}

        # Hydra makes deep copies of its sources, and only a plain function survives that.
        def note(key: str, where: str) -> None:
            self.origins[key] = where

        self.sources: list[DecodingSource] = [SingleFileSource(file, note)] if file else []
        # The user's folders come first, so that their file wins over a shipped one of its name.
        for folder in (*config_dirs, shipped_config_dir()):
            if not folder.is_dir():
                raise InputError(f"--config-dir {folder} is not a folder.")
            self.sources.append(DecodingSource(folder.resolve(), note))
        # Between Hydra's own files and its schemas. Registering a plugin could not be undone.
        loader.get_sources()[1:-1] = self.sources

    def options(self, key: str) -> list[str]:
        files = {name for source in self.sources for name in source.list(key, None)}
        return list(SCHEMES) if key == "scheme" else sorted(files)

    def parse(self, line: str) -> Override:
        override = parse_override(line, self.options)
        if override.key.startswith("hydra"):
            raise InputError(
                f"{override.key} would have no effect, as leoopt runs the grid itself. Give an "
                "axis as KEY=1,2, and use the keys `output` and `ray.*` for the rest."
            )
        return override

    def request(
        self, name: object, given: Mapping[str, list[object]], overrides: tuple[str, ...]
    ) -> Request:
        self.origins.clear()
        experiment = [] if name is None else [self._choose("experiment", name)]
        values, axes = self._compose(experiment)
        choices, axis_origins = {}, {}
        for written, text in axes.items():
            where = self.origins[f"{AXES_KEY}.{written}"]
            try:
                key, choices[key] = self.parse(f"{written}={text}")
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
            axis_origins[key] = where
        choices |= given
        bases = [values]
        if scenarios := choices.pop("scenario", None):
            bases = [self._with_scenario(experiment, each) for each in dict.fromkeys(scenarios)]
        for base, key in itertools.product(bases, choices):
            base.pop(key, None)
        origins = self.origins | axis_origins
        return Request(
            name="default" if name is None else str(name).removesuffix(".yaml").replace("/", "_"),
            overrides=overrides,
            bases=bases,
            choices={key: values for key, values in choices.items() if values},
            origins={key: where for key, where in origins.items() if key not in given},
        )

    def _with_scenario(self, experiment: list[str], name: object) -> dict[str, object]:
        own = {FUNCTION_KEY: name} if is_own(name) else {}
        choice = self._choose("scenario", OwnSource.kind if own else name)
        return self._compose([*experiment, choice])[0] | own

    def _choose(self, group: str, name: object) -> str:
        """The override that picks a group's file."""
        stem = str(name).removesuffix(".yaml")
        inside = ".." not in Path(stem).parts and not stem.startswith(("/", "."))
        if not (inside and any(source.is_config(f"{group}/{stem}") for source in self.sources)):
            known = self.options(group)
            raise InputError(
                f"{group} is {name!r}, but must be one of {', '.join(known)}."
                f"{suggestion(stem, known)} For your own, put {group}/NAME.yaml in a folder and "
                "add --config-dir FOLDER."
            )
        return "{}='{}'".format(group, stem.replace("'", "\\'"))

    def _compose(self, choices: list[str]) -> tuple[dict[str, object], dict[str, str]]:
        """The values and the axes that some files give."""
        try:
            config = self.loader.load_configuration("config", choices, RunMode.RUN)
        except (HydraException, ValueError, RecursionError) as error:
            if isinstance(error, InputError):
                raise
            reason = str(error).partition("Config search path")[0].strip() or error.__cause__
            asked = self.file or " ".join(choices)
            raise InputError(f"Cannot compose {asked}: {reason}") from None
        content: Any = OmegaConf.to_container(config, resolve=False)
        axes = content.pop("hydra")["sweeper"]["params"] or {}
        return flatten(content), axes
