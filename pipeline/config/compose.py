"""Compose config files with Hydra, and lay the overrides over them.

Hydra composes once for each choice of files. Points then differ only in plain values, which is
thousands of times cheaper than composing each.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra import version as hydra_version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.types import RunMode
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
    composer = _Composer(config_dirs)
    given = dict(composer.parse(line) for line in overrides)
    names = dict.fromkeys(given.pop("experiment", []) or [None])
    return [composer.request(name, given, tuple(overrides)) for name in names]


class _Composer:
    def __init__(self, config_dirs: Sequence[Path]) -> None:
        hydra_version.setbase("1.3")
        Plugins.instance()  # registers Hydra's own sources and defaults
        SourcesRegistry.instance().register(DecodingSource)
        search_path = ConfigSearchPathImpl()
        search_path.append("hydra", "pkg://hydra.conf")
        # The user's folders come first, so that their file wins over a shipped one of its name.
        for folder in (*config_dirs, shipped_config_dir()):
            if not folder.is_dir():
                raise InputError(f"--config-dir {folder} is not a folder.")
            search_path.append("leoopt", f"{DecodingSource.scheme()}://{folder.resolve()}")
        search_path.append("schema", "structured://")
        self.loader = ConfigLoaderImpl(search_path)

    def options(self, key: str) -> list[str]:
        return list(SCHEMES) if key == "scheme" else self.loader.get_group_options(key)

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
        DecodingSource.origins.clear()
        experiment = [] if name is None else [self._choose("experiment", name)]
        values, axes = self._compose(experiment)
        choices, axis_origins = {}, {}
        for written, text in axes.items():
            where = DecodingSource.origins[f"{AXES_KEY}.{written}"]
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
        origins = DecodingSource.origins | axis_origins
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
        if not (inside and self.loader.repository.config_exists(f"{group}/{stem}")):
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
