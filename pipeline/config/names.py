"""The names that an experiment may have. Each is a folder in the output, and in MLflow."""

import re

from leoopt.core.errors import InputError

_MOST_BYTES = 100
# What some file system refuses, and what a shell or a terminal would act on.
_UNSAFE = re.compile(r"""[/\\:*?"<>|]|^[.~\s-]|[.\s]$""")
# What leoopt itself puts in an output or experiment folder.
_TAKEN = re.compile(r"runs|sweeps|figures|damaged|removed|mlflow(\.db.*)?|report\.html")


def check_name(name: str) -> str:
    """Return `name`, or raise `InputError` if it would not make a plain folder of its own."""
    if not name or _UNSAFE.search(name) or not name.isprintable():
        problem = (
            'must be the name of one folder: without / \\ : * ? " < > |, not starting with . ~ or '
            "-, and not ending in a dot. The key `output` says where that folder goes"
        )
    elif len(name.encode()) > _MOST_BYTES:
        problem = f"the limit is {_MOST_BYTES} bytes"
    elif _TAKEN.fullmatch(name.lower()) or name == "Default":
        problem = "leoopt or MLflow uses that name for something else"
    else:
        return name
    raise InputError(f"name is {name!r}, but {problem}. Set another with name=NAME.")
