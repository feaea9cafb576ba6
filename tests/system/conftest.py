"""Tests that need namespaces, root, servers or a browser: `make test-system`."""

from contextlib import ExitStack

import pytest

from tests.analysis.conftest import awkward, awkward_scenario  # noqa: F401
from tests.system.namespaces import Network


@pytest.fixture
def network(tmp_path):
    """A private network, to `add` machines to. They share `tmp_path`, and end with the test."""
    with ExitStack() as stack:
        yield (network := Network(stack, tmp_path))
        live = [machine for machine in network.machines if machine.is_on]
        assert [machine.name for machine in live if machine.n_calls_to_the_outside()] == []
