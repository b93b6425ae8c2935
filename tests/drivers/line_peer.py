"""A scripted instrument, which shares no code with the emulators."""

import socketserver
import threading
from contextlib import contextmanager


@contextmanager
def line_peer(answer, greeting=b""):
    """Yield a port, and the lines that it gets; `answer` gives the bytes to send for each."""
    heard = []

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            try:
                self.wfile.write(greeting)
                for line in self.rfile:
                    heard.append(line)
                    self.wfile.write(answer(line.strip().decode()) or b"")
            except ConnectionError:
                return

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server.server_address[1], heard
        finally:
            server.shutdown()
