"""Plays a trace through a stack, and checks every answer."""

import http.client
import io
import itertools
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from PIL import Image
from stacks import Stack
from traffic import Request

# Each asks again as soon as it has its answer. The first half of the trace only warms the caches, so it may keep
# the CPU busy. In the second there are too few visitors for queues to make the slower stack look slower still.
VISITORS_BY_QUARTER = (8, 8, 4, 4)


@dataclass(frozen=True)
class Answer:
    request: Request
    started: float
    ms: float
    bytes: int


@dataclass(frozen=True)
class Part:
    """What happened during a stretch of the trace."""

    answers: list[Answer]
    counts: Counter[str]
    held: list[int]
    seconds: float

    def __add__(self, later: "Part") -> "Part":
        answers, held = self.answers + later.answers, self.held + later.held
        return Part(answers, self.counts + later.counts, held, self.seconds + later.seconds)


def play(stack: Stack, requests: list[Request]) -> list[Part]:
    """Returns each quarter."""
    ends = itertools.pairwise(len(requests) * quarter // 4 for quarter in range(5))
    quarters = zip(ends, VISITORS_BY_QUARTER, strict=True)
    return [play_part(stack, requests[start:end], visitors) for (start, end), visitors in quarters]


def play_part(stack: Stack, requests: list[Request], visitors: int) -> Part:
    own = threading.local()

    def visit(request: Request) -> Answer:
        if not hasattr(own, "connection"):
            own.connection = http.client.HTTPConnection("127.0.0.1", stack.port, timeout=60)
        return ask(own.connection, request)

    before, started = stack.counters(), time.monotonic()
    answers, held, sampled = [], [], 0.0
    with ThreadPoolExecutor(visitors) as pool:
        for answer in pool.map(visit, requests):
            answers.append(answer)
            if time.monotonic() > sampled + 1:
                held.append(stack.held())
                sampled = time.monotonic()
    return Part(answers, stack.counters() - before, held, time.monotonic() - started)


def ask(connection: http.client.HTTPConnection, request: Request) -> Answer:
    """`Accept` names one format, so that Rendition cannot answer with a cached WebP where nginx must make an AVIF."""
    target, started = f"{request.path}?w={request.width}", time.monotonic()
    connection.request("GET", target, headers={"Accept": f"image/{request.format},*/*;q=0.8"})
    response = connection.getresponse()
    body = response.read()
    ms = (time.monotonic() - started) * 1e3
    if response.status != 200:
        raise RuntimeError(f"{target}: status {response.status}: {body[:200]!r}")
    picture = Image.open(io.BytesIO(body))
    # At the photo's own width, the original is a right answer where it is the lighter.
    if (picture.format, picture.width) != (request.format.upper(), request.width) and body != request.photo.file:
        raise RuntimeError(f"{target} as {request.format}: got a {picture.format} of {picture.width} px")
    return Answer(request, started, ms, len(body))
