"""A scripted device on a bare TCP socket."""

import socketserver
import threading
from contextlib import contextmanager, suppress


@contextmanager
def stream_peer(delimiter, answer):
    """Yield a port, and the requests seen there; `answer` yields the chunks of each reply."""
    requests = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            pending = b""
            with suppress(OSError):
                while data := self.request.recv(4096):
                    *whole, pending = (pending + data).split(delimiter)
                    for request in filter(None, whole):
                        requests.append(request)
                        for chunk in answer(request):
                            self.request.sendall(chunk)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server.server_address[1], requests
        finally:
            server.shutdown()
            thread.join()
