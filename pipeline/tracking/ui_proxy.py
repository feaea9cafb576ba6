"""Pass a browser's requests on to MLflow's server, and have its page start in the right mode.

MLflow opens each experiment on its GenAI page, with narrow names and its Assistant beside them,
unless the browser's storage says otherwise. Only a page from the same address can write there.
"""

import http.client
import shutil
import socketserver
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler

HOST = "127.0.0.1"
# A choice that the user has made already stays.
_FIRST_VISIT = b"""<script>
for (const [key, value] of [
  ["mlflow.workflowType_v1", "machine_learning"],
  ["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", true],
]) if (localStorage.getItem(key) === null) localStorage.setItem(key, JSON.stringify(value));
const stored = Storage.prototype.getItem;
Storage.prototype.getItem = function (key) {
  const isTable = /-ExperimentPage-.*-ReactComponentState$/.test(key);
  const name = "attributes.`Run Name`";
  const wide = {selectedColumns: [], columnOrder: [name], columnWidths: {[name]: 720}};
  return stored.call(this, key) ?? (isTable ? JSON.stringify(wide) : null);
};
</script>"""
_OWN_HEADERS = ("connection", "transfer-encoding", "keep-alive")


# These would hold for the page as it was before our script.
_PAGE_HEADERS = ("if-none-match", "if-modified-since", "content-length")


class UiProxy(socketserver.ThreadingTCPServer):
    """Listens on loopback, in front of a server at `inner_port`."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 128
    inner_port = 0

    def __init__(self, port: int) -> None:
        super().__init__((HOST, port), _Relay)


class _Relay(BaseHTTPRequestHandler):
    server: UiProxy

    def _pass_on(self) -> None:
        is_page = self.command == "GET" and self.path.partition("?")[0] == "/"
        # Host and Origin go through unchanged, so that MLflow's checks of them still hold.
        dropped = (*_OWN_HEADERS, *_PAGE_HEADERS) if is_page else _OWN_HEADERS
        headers = {key: text for key, text in self.headers.items() if key.lower() not in dropped}
        if "Transfer-Encoding" in self.headers:
            self.send_error(http.HTTPStatus.LENGTH_REQUIRED)
            return
        inner = http.client.HTTPConnection(HOST, self.server.inner_port)
        with closing(inner), suppress(OSError, ValueError, http.client.HTTPException):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            inner.request(self.command, self.path, body or None, headers)
            reply = inner.getresponse()
            self.send_response_only(reply.status)
            for key, text in reply.getheaders():
                if key.lower() not in dropped:
                    self.send_header(key, text)
            self.end_headers()
            if is_page:
                self.wfile.write(reply.read().replace(b"<head>", b"<head>" + _FIRST_VISIT, 1))
            shutil.copyfileobj(reply, self.wfile)

    do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_OPTIONS = _pass_on

    def log_message(self, format: str, *args: object) -> None:
        """Say nothing."""
