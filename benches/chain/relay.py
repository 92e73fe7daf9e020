"""A loopback relay with the delays of a real link, which also counts what crosses it."""

import queue
import re
import socket
import socketserver
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

OUR_FIELDS = re.compile(rb"(?<=\r\n)rendition-[a-z-]+: [^\r]*\r\n")


@dataclass(frozen=True)
class Link:
    rtt_ms: int
    megabits: int


class Relay(socketserver.ThreadingTCPServer):
    """Each connection has the whole bandwidth, and opening one is free, so a stack pays nothing for fetching more."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, target: int, link: Link) -> None:
        super().__init__(("127.0.0.1", 0), Connection)
        self.port: int = self.socket.getsockname()[1]
        self.target, self.link = target, link
        self.counts: Counter[str] = Counter()
        self.counting = threading.Lock()

    def carry(self, source: socket.socket, sink: socket.socket, direction: str) -> None:
        on_the_way: queue.Queue[tuple[float, bytes]] = queue.Queue(1024)
        delivery = threading.Thread(target=deliver, args=(on_the_way, sink), daemon=True)
        delivery.start()
        sent = 0.0
        with suppress(OSError):
            while chunk := source.recv(1 << 16):
                sent = max(sent, time.monotonic()) + len(chunk) * 8 / (self.link.megabits * 1e6)
                on_the_way.put((sent + self.link.rtt_ms / 2e3, chunk))
                self.count(chunk, direction)
        on_the_way.put((0.0, b""))
        delivery.join()

    def count(self, chunk: bytes, direction: str) -> None:
        head = chunk.partition(b"\r\n\r\n")[0] + b"\r\n" if chunk.startswith((b"GET ", b"HTTP/")) else b""
        with self.counting:
            self.counts[direction] += len(chunk)
            self.counts["requests"] += head.startswith(b"GET ")
            self.counts["our fields"] += sum(map(len, OUR_FIELDS.findall(head)))


class Connection(socketserver.BaseRequestHandler):
    server: Relay

    def handle(self) -> None:
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.target)) as upstream:
            for end in (self.request, upstream):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self.server.carry, args=(self.request, upstream, "up"), daemon=True).start()
            self.server.carry(upstream, self.request, "down")


def deliver(on_the_way: queue.Queue[tuple[float, bytes]], sink: socket.socket) -> None:
    with suppress(OSError):
        for due, chunk in iter(on_the_way.get, (0.0, b"")):
            time.sleep(max(0.0, due - time.monotonic()))
            sink.sendall(chunk)
        sink.shutdown(socket.SHUT_WR)


@contextmanager
def relay(target: int, link: Link) -> Iterator[Relay]:
    with Relay(target, link) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
