"""A real HTTP server on loopback that receives notifications."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TOKEN = "s3cr3t0token0in0the0path"
PASSWORD = "hunter-two"


class Inbox(ThreadingHTTPServer):
    """It answers with `status`. While `is_open` is cleared, requests hang and are then dropped."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"127.0.0.1:{self.server_port}"
        self.url = f"json://me:{PASSWORD}@{self.address}/{TOKEN}"
        self.received, self.attempts, self.status = [], 0, 200
        self.is_open = threading.Event()
        self.is_open.set()

    @property
    def bodies(self):
        return [payload["message"] for payload in self.received]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.is_open.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        inbox = self.server
        payload = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        is_open, status = inbox.is_open.is_set(), inbox.status
        inbox.attempts += 1
        if not is_open:
            inbox.is_open.wait()
            return
        if status == 200:
            inbox.received.append(payload)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(self.path.encode())  # services do quote the address in their errors

    def log_message(self, *_):
        pass
