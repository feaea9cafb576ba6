"""An S3 server, through pyarrow. A key is BUCKET/NAME."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
from pyarrow import fs

from leoopt.core.errors import InputError

from .aws import ca_bundle, endpoint, region

# A size and a time. They change when the content does.
Stamp = tuple[int, int]

_TIMEOUT_S = 10.0
_REFUSAL = re.compile(
    r"ACCESS_DENIED|ACCESS_KEY|SIGNATURE|TOKEN|AUTHENTICATION|NO_SUCH_BUCKET|REQUEST_TIME_TOO"
    r"|HTTP status (30\d|40[013])"
)


class BucketError(Exception):
    """A request failed. It was `refused` if the keys or the address are at fault."""

    def __init__(self, cause: Exception | str, *, refused: bool = False) -> None:
        reason = " ".join(str(cause).rpartition("AWS Error")[2].split())
        for name in ("AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"):
            if secret := os.environ.get(name):
                reason = reason.replace(secret, "***")
        self.refused = refused or bool(_REFUSAL.search(reason))
        super().__init__(reason.partition("; Details:")[0][:400].rstrip("."))


@contextmanager
def _request() -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        raise BucketError(error) from None


def connect(bucket: str) -> fs.FileSystem:
    """The server that the AWS variables or profile name. pyarrow finds the keys."""
    try:
        from pyarrow.fs import S3FileSystem
    except ImportError:
        raise InputError("This build of pyarrow has no S3. Install the one from PyPI.") from None
    server = endpoint()
    with _request():
        return S3FileSystem(
            endpoint_override=server,
            # Only Amazon can say where a bucket is, so it is never asked about another's.
            region=region() or ("us-east-1" if server else fs.resolve_s3_region(bucket)),
            tls_ca_file_path=ca_bundle(),
            connect_timeout=_TIMEOUT_S,
            request_timeout=_TIMEOUT_S,
            allow_delayed_open=True,  # a small file is then one request
            retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=3),
        )


class Bucket:
    """Whole objects. Every failure is a `BucketError`."""

    def __init__(self, server: fs.FileSystem) -> None:
        self._server = server

    def stamps(self, prefix: str) -> dict[str, Stamp]:
        """All objects under a prefix."""
        with _request():
            selector = fs.FileSelector(prefix, recursive=True, allow_not_found=True)
            found = self._server.get_file_info(selector)
        if not found and self._is_missing(bucket := prefix.partition("/")[0]):
            raise BucketError(f"there is no bucket named {bucket}", refused=True)
        return {info.path: _stamp(info) for info in found if info.is_file}

    def _is_missing(self, bucket: str) -> bool:
        with suppress(OSError):  # keys for one prefix may not ask about the whole bucket
            return bool(self._server.get_file_info(bucket).type == fs.FileType.NotFound)
        return False

    def stamp(self, key: str) -> Stamp | None:
        """None if there is no such object."""
        with _request():
            try:
                info = self._server.get_file_info(key)
            except OSError as error:
                # With keys for one prefix, some servers refuse to say that an object is missing.
                if not BucketError(error).refused:
                    raise
                if key not in self.stamps(key.rpartition("/")[0]):
                    return None
                info = self._server.get_file_info(key)
        return _stamp(info) if info.is_file else None

    def get(self, key: str, stamp: Stamp | None) -> tuple[bytes, Stamp] | None:
        """The content and stamp of an object that last had `stamp`. None if it has gone."""
        while stamp is not None:
            content = None
            with self._unless_gone(key), self._server.open_input_file(key) as file:
                content = file.read()
            # pyarrow asks for the size first, so it cuts short an object replaced in between.
            before, stamp = stamp, self.stamp(key)
            if stamp == before:
                if content is None or len(content) != before[0]:
                    raise BucketError(f"{key} did not arrive whole")
                return content, before
        return None

    def put(self, key: str, content: bytes) -> Stamp:
        """Store an object. Closing commits it, so call this where no interrupt can land."""
        with _request(), self._server.open_output_stream(key, compression=None) as file:
            file.write(content)
        # With our size, the stamp is not that of an object which has replaced ours already.
        return len(content), (self.stamp(key) or (0, 0))[1]

    def delete(self, key: str) -> None:
        """Remove an object, if it is there."""
        with self._unless_gone(key):
            self._server.delete_file(key)

    @contextmanager
    def _unless_gone(self, key: str) -> Iterator[None]:
        """A request about an object, which may fail if there is no such object."""
        try:
            with _request(), suppress(FileNotFoundError):
                yield
        except BucketError as error:
            if not error.refused or self.stamp(key):
                raise


def _stamp(info: fs.FileInfo) -> Stamp:
    # A listing may give fractions of a second, where a question about one object does not.
    return info.size, info.mtime_ns // 10**9
