import logging

import pytest

from leoopt.scenario.catalogue import parse_catalogue
from leoopt.scenario.sites import parse_sites


@pytest.fixture
def logged(monkeypatch, caplog):
    """The `leoopt` logger's messages, as a process that has read no file yet would give them."""
    parse_catalogue.cache_clear()
    parse_sites.cache_clear()
    logger = logging.getLogger("leoopt")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    monkeypatch.setattr(logger, "propagate", False)
    caplog.set_level(logging.INFO, "leoopt")
    return caplog


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return write
