"""Compose config files with Hydra, and lay the overrides over them.

Hydra composes once for each choice of files. Points then differ only in plain values, which is
thousands of times cheaper than composing each.
"""

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra import initialize
from hydra.core.config_loader import ConfigLoader
from hydra.core.global_hydra import GlobalHydra
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.types import RunMode
from hydra.version import VersionBase
from omegaconf import OmegaConf

import leoopt
from leoopt.core.errors import InputError
from leoopt.core.settings import suggestion
from leoopt.scheme.registry import SCHEMES
from pipeline.config.overrides import Override, parse_override
from pipeline.config.source import AXES_KEY, DecodingSource


@dataclass(frozen=True)
class Request:
    """One experiment as the user asked for it, not yet checked.

    Attributes
    ----------
    bases : the files' values by dotted key, once for each `scenario` chosen
    choices : the values of each override and axis, which take the place of those in `bases`
    origins : "FILE, line N" for each key whose value came from a file
    """

    name: str
    overrides: tuple[str, ...]
    bases: list[dict[str, object]]
    choices: dict[str, list[object]]
    origins: dict[str, str]


def shipped_config_dir() -> Path:
    """`conf/`, wherever this install keeps it."""
    package = Path(leoopt.__file__).resolve().parent
    return package / "_conf" if (package / "_conf").is_dir() else package.parent / "conf"


def compose_requests(overrides: Sequence[str], config_dirs: Sequence[Path] = ()) -> list[Request]:
    """One request for each experiment that the overrides name."""
    with _own_hydra() as loader:
        composer = _Composer(loader, config_dirs)
        given = dict(composer.parse(line) for line in overrides)
        names = dict.fromkeys(given.pop("experiment", []) or [None])
        return [composer.request(name, given, tuple(overrides)) for name in names]


@contextmanager
def _own_hydra() -> Iterator[ConfigLoader]:
    """Hydra keeps its state in globals. This puts back the caller's, who may use Hydra too."""
    theirs, version = GlobalHydra.instance(), VersionBase.instance()
    their_version = version.version_base
    added = [key for key in ("now", "hydra", "python_version") if not OmegaConf.has_resolver(key)]
    GlobalHydra.set_instance(ours := copy.copy(theirs))
    try:
        ours.clear()
        initialize(job_name=JobRuntime().get("name"), version_base="1.3")
        yield ours.config_loader()
    finally:
        GlobalHydra.set_instance(theirs)
        version.version_base = their_version
        for key in added:
            OmegaConf.clear_resolver(key)


class _Composer:
    def __init__(self, loader: ConfigLoader, config_dirs: Sequence[Path]) -> None:
        self.loader = loader
        self.origins: dict[str, str] = {}
        self.sources = []

        # Hydra makes deep copies of its sources, and only a plain function survives that.
        def note(key: str, where: str) -> None:
            self.origins[key] = where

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
            chosen = (self._choose("scenario", scenario) for scenario in dict.fromkeys(scenarios))
            bases = [self._compose([*experiment, choice])[0] for choice in chosen]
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
            raise InputError(f"Cannot compose {' '.join(choices)}: {reason}") from None
        content: Any = OmegaConf.to_container(config, resolve=False)
        axes = content.pop("hydra")["sweeper"]["params"] or {}
        return _flatten(content), axes


def _flatten(content: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, value in content.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat
