"""Import what a sweep needs, so that Python writes its bytecode. `make install` runs this.

That is a quarter of all that is installed, and so much quicker than compiling everything.
"""

import importlib
import os

from ..core import environment

_MODULES = (".sweep", "..analysis.report.build", "ray", "mlflow.store.tracking.sqlalchemy_store")

if __name__ == "__main__":
    os.environ.update(environment.MLFLOW | environment.RAY | environment.ONE_THREAD)
    for name in _MODULES:
        importlib.import_module(name, __package__)
