"""A proxy in front of a server on loopback, whose faults a test chooses."""

import http.client
import socketserver
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler


class Proxy(socketserver.ThreadingTCPServer):
    """`answer(path, body, forward)` gives each reply: a status, headers and a body, or None."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, port, answer):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.port, self.answer = port, answer
        self.uri = f"http://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def _relay(self):
        def forward():
            with closing(http.client.HTTPConnection("127.0.0.1", self.server.port)) as server:
                server.request(self.command, self.path, body, dict(self.headers))
                reply = server.getresponse()
                return reply.status, {"Content-Type": reply.getheader("Content-Type")}, reply.read()

        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if reply := self.server.answer(self.path, body, forward):
            status, headers, content = reply
            with suppress(OSError):
                self.send_response_only(status)
                for name, value in {**headers, "Content-Length": len(content)}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(content)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = _relay
