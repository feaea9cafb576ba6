"""Arguments that name results. A command gets a local folder, even where they are in a bucket."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..record.remote.place import Use


class FolderName(str):
    """A folder or a URL, as it was typed. `Path` would fold the slashes of `s3://`."""


@contextmanager
def local_folders(arguments: argparse.Namespace, use: "Use") -> Iterator[None]:
    """Turn each `FolderName` into a `Path`. `use` applies to the argument `folder`.

    Adds `arguments.shown`, which gives a path in a working copy its name in the bucket.
    """
    # This loads NumPy, which must wait until the command line has set its variables.
    from ..record.remote.place import locate

    def local(value: object, use: "Use") -> object:
        if isinstance(value, list):
            return [local(item, use) for item in value]
        if not isinstance(value, FolderName):
            return value
        if (place := locate(value)).key:
            from ..record.remote.access import opened

            stack.enter_context(opened(place, use))
            arguments.shown = place.shown
        return place.path

    given, arguments.shown = dict(vars(arguments)), str
    with ExitStack() as stack:
        for name, value in given.items():
            setattr(arguments, name, local(value, use if name == "folder" else "read"))
        yield
