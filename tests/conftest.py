"""Before any test imports Ray or MLflow, switch off their calls to the outside."""

import os

from pipeline import environment

os.environ.update(environment.RAY | environment.MLFLOW)
