"""An origin on loopback. The first folder of a path says how it misbehaves."""

import gzip
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from harness.synthetic import photo_like, saved

PHOTO = saved(photo_like(300, 200), "JPEG")


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        kind, _, rest = self.path.partition("?")[0].removeprefix("/base/").partition("/")
        self.close_connection = True
        with suppress(OSError):
            getattr(self, f"_{kind}", self._whole)(rest)

    def _send(self, body, length, status=200, more=""):
        stated = "" if length is None else f"Content-Length: {length}\r\n"
        self.wfile.write(f"HTTP/1.1 {status} X\r\n{stated}{more}\r\n".encode() + body)

    def _whole(self, _):
        self._send(PHOTO, len(PHOTO), more="Set-Cookie: a=b\r\n")

    def _late(self, rest):
        time.sleep(0.5)
        self._whole(rest)

    def _status(self, code):
        self._send(b"", 0, code, f"Location: {self.server.url}/a.jpg\r\n")

    def _moved(self, target):
        self._send(b"", 0, 302, f"Location: {bytes.fromhex(target).decode()}\r\n")

    def _dated(self, _):
        date = "Wed, 01 Jan 2020 10:00:00 GMT"
        is_unchanged = self.headers["If-Modified-Since"] == date
        body, status = (b"", 304) if is_unchanged else (PHOTO, 200)
        self._send(body, len(PHOTO), status, f"Last-Modified: {date}\r\n")

    def _s3(self, rest):
        """S3's errors quote the request."""
        status, code = rest.split("/")[:2]
        body = f"<Error><Code>{code}</Code><Message>{self.path}</Message></Error>".encode()
        self._send(body, len(body), status, f"Location: {self.server.url}/a.jpg\r\n")

    def _screenshot(self, _):
        name = 'Content-Disposition: inline; filename="Screenshot at 9.41\u202fAM.png"\r\n'
        self._send(PHOTO, len(PHOTO), more=name)

    def _silent(self, _):
        self.rfile.read()
        self.server.left.set()

    def _trickling(self, _):
        self._send(b"", len(PHOTO))
        for index in range(400):
            self.wfile.write(PHOTO[index : index + 1])
            time.sleep(0.05)

    def _cut(self, _):
        self._send(PHOTO[:-900], len(PHOTO))

    def _unfinished(self, _):
        body = b"%x\r\n%s\r\n" % (len(PHOTO), PHOTO)
        self._send(body, None, more="Transfer-Encoding: chunked\r\n")

    def _understated(self, _):
        self._send(PHOTO, len(PHOTO) // 2)

    def _huge(self, _):
        self._send(PHOTO, 1 << 40)

    def _unstated(self, _):
        self._send(PHOTO + bytes(4 << 20), None)

    def _zipped(self, _):
        self._send(gzip.compress(PHOTO), None, more="Content-Encoding: gzip\r\n")

    def _labelled(self, label):
        self._send(PHOTO, len(PHOTO), more=f"Content-Encoding: {label}\r\n")

    def _brotli(self, _):
        self._send(PHOTO[::-1], len(PHOTO), more="Content-Encoding: br\r\n")

    def _bomb(self, _):
        self._send(gzip.compress(PHOTO + bytes(9 << 20)), None, more="Content-Encoding: gzip\r\n")

    def _halfzipped(self, _):
        self._send(gzip.compress(PHOTO)[:-999], None, more="Content-Encoding: gzip\r\n")

    def _kept(self, _):
        """It keeps its connection, and answers conditional requests."""
        self.close_connection, tag = False, self.server.tag
        self.server.ports.add(self.client_address[1])
        is_unchanged = self.headers["If-None-Match"] == tag
        self.server.downloads += not is_unchanged
        body, status = (b"", 304) if is_unchanged else (PHOTO, 200)
        self._send(body, len(PHOTO), status, f"ETag: {tag}\r\n")

    def _smuggling(self, _):
        """Behind its answer comes a forged one, and then it waits."""
        self.close_connection, forged = False, b"HTTP/1.1 404 X\r\nContent-Length: 0\r\n\r\n"
        self._send(PHOTO + forged, len(PHOTO))

    def _garbled(self, _):
        self.wfile.write(PHOTO)


@contextmanager
def origin():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.requests, server.left = [], threading.Event()
        server.tag, server.ports, server.downloads = '"one"', set(), 0
        server.url = f"http://127.0.0.1:{server.server_port}/base"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
