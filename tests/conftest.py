"""Switch off Ray's and MLflow's calls to the outside, and share the tests between processes."""

import os

import pytest

from pipeline.core import environment

os.environ.update(environment.RAY | environment.MLFLOW)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # A folder's tests share slow fixtures, and those that start Ray should not overlap.
    for item in items:
        item.add_marker(pytest.mark.xdist_group(item.path.parent.name))
    # The longest group starts first.
    items.sort(key=lambda item: item.path.parent.name != "pipeline")
