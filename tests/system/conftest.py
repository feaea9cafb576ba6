"""Tests that need namespaces, root, servers or a browser: `make test-system`."""

from tests.analysis.conftest import awkward, awkward_scenario  # noqa: F401
