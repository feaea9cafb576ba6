"""What a process of ours must set before NumPy, Ray or MLflow is imported."""

import gc
import hashlib
import os
from pathlib import Path

import leoopt

# Ray gives each run one core; a library's own threads would oversubscribe the machine.
ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
        "RAYON_NUM_THREADS",
    ),
    "1",
)
RAY = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled:",
    # Keeps a local Ray on loopback, and stops Ray from probing for a route to the internet.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # Under `uv run`, Ray would build a second environment for its workers.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
RAY_JOB_CONFIG = "RAY_JOB_CONFIG_JSON_ENV_VAR"  # set by `ray job submit`
MLFLOW = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
}

LEOOPT_DIR = Path(leoopt.__file__).resolve().parent
# Beside `leoopt` in a checkout, and inside it in a wheel or on a cluster's worker.
PIPELINE_DIR = Path(__file__).resolve().parents[1]
PROJECT_ROOT = LEOOPT_DIR.parent


def collect_garbage_rarely() -> None:
    """At Python's own pace, a third of a worker's start goes into searching what it imports."""
    gc.set_threshold(50_000)


def cache_folder() -> Path:
    """For what can be made again. It lies where numba keeps its cache."""
    folder, chosen = LEOOPT_DIR / "__pycache__", os.environ.get("NUMBA_CACHE_DIR")
    if chosen or not os.access(folder if folder.exists() else folder.parent, os.W_OK):
        users = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "numba")
        own = hashlib.sha256(os.fsencode(LEOOPT_DIR)).hexdigest()[:32]
        return Path(chosen or users, f"leoopt_{own}").absolute()
    return folder


def package_files() -> dict[str, Path]:
    """The files of both packages, by their path inside an installed `leoopt`."""
    files = {}
    for prefix, folder in (("", LEOOPT_DIR), ("_pipeline/", PIPELINE_DIR)):
        for path in folder.rglob("[!.]*.*"):  # editors leave hidden lock files
            name = path.relative_to(folder).as_posix()
            if not name.startswith("_pipeline"):
                files[prefix + name] = path
    return files


def child_python_path() -> dict[str, str]:
    """The PYTHONPATH with which a child process imports this code, from any working directory."""
    inherited = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    checkout = [PROJECT_ROOT] if (PROJECT_ROOT / "pyproject.toml").is_file() else []
    folders = [*checkout, *(Path(folder).resolve() for folder in inherited)]
    return {"PYTHONPATH": os.pathsep.join(map(str, dict.fromkeys(folders)))} if folders else {}
