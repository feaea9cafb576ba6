"""Where MLflow keeps its runs, the links to them, and why it could not be reached."""

import os
import re

from ..core.passwords import MASK, without_password

# In an experiment's folder.
ATTACHMENTS_FOLDER = "mlflow"
LOCK_NAME = ".mlflow.lock"


def page_of(experiment_id: str) -> str:
    """An experiment's runs, whatever filter the browser kept. MLflow would open its GenAI page."""
    order = "searchFilter=&orderByKey=attributes.start_time&orderByAsc=false"
    return f"#/experiments/{experiment_id}/runs?workflowType=machine_learning&{order}"


def runs_link(server: str, experiment_id: str) -> str:
    """The link to an experiment's summary, without any login."""
    return f"{re.sub('//.*@', '//', server).rstrip('/')}/{page_of(experiment_id)}"


_SECRET_VARIABLES = ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN", "PGPASSWORD")
_REFUSALS = {
    "401": "it refused the login; set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD",
    "403": "it answered 403: the user lacks a permission, or the server does not know this host",
    "404": "it answered 404, so this may not be MLflow's address",
}


def reason_of(error: BaseException) -> str:
    """The first cause, which is the short one: "Connection refused", "database is locked"."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    text = str(error).strip()
    # A reply's own text is left out: a proxy may quote the request, login and all.
    if status := re.search(r"error code (\d+) != |^(\d{3}) \w+ Error", text):
        code = status[1] or status[2]
        return _REFUSALS.get(code, f"it answered {code}")
    for secret in filter(None, map(os.environ.get, _SECRET_VARIABLES)):
        text = text.replace(secret, MASK)
    return (without_password(text).splitlines() or [type(error).__name__])[0][:300].rstrip(".")
