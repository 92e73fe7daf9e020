"""Judges two runs of one journey: the direct one says what is right."""

import difflib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from servers import TIERS
from visitor import Exchange, Picture, Step

# A proxy adds these or must set them itself (RFC 9110, section 7.6; RFC 9111, section 5.1), or
# they hold the time of day. Cookies are compared in the browser's jar.
UNCOMPARED_HEADERS = {
    "accept-ranges", "age", "cache-status", "connection", "content-length", "date", "etag", "expires", "keep-alive",
    "last-modified", "set-cookie", "transfer-encoding", "vary", "via",
}  # fmt: skip
# Everything behind the edge is on this address, and no site is configured to show it.
BACKEND = re.compile(r"127\.0\.0\.1|(?<![\w.])localhost\b")
# The mean difference of two pictures' samples, out of 255, up to which they are the same picture.
LIKENESS = 3
SHOWN_LINES = 16


@dataclass(frozen=True)
class Run:
    # By the visitor's name.
    steps: dict[str, list[Step]]
    # Why the journey ended early, if it did.
    stopped: str | None
    # How many pictures the application's own optimiser made.
    optimised: int = 0

    def exchanges(self) -> list[Exchange]:
        return [exchange for steps in self.steps.values() for step in steps for exchange in step.exchanges]


def faults_of_the_test(direct: Run) -> Iterator[str]:
    """Two runs that fail alike would compare equal, so the direct one must be seen to work."""
    if direct.stopped:
        yield f"the direct run stopped: {direct.stopped}"
        return
    for name, steps in direct.steps.items():
        if {step.user for step in steps} != {"", name} or steps[-1].user:
            yield f"directly, {name} was not logged in and out: {[step.user for step in steps]}"
        if not any(step.downloads for step in steps):
            yield f"directly, {name} downloaded nothing"
        for step in steps:
            for picture in step.pictures:
                if picture.url and not picture.sizes[0]:
                    yield f"directly, {name} saw {picture.url} broken at '{step.name}'"


def differences(direct: Run, chained: Run, volatile: Iterable[str]) -> Iterator[str]:
    pattern = re.compile("|".join(volatile) or "(?!)")

    def steady(lines: Iterable[str]) -> list[str]:
        return [rest for line in lines if (rest := pattern.sub("", line))]

    def compare(where: str, expected: Iterable[str], got: Iterable[str]) -> Iterator[str]:
        diff = difflib.unified_diff(steady(expected), steady(got), n=0)
        if changes := [line[:300] for line in list(diff)[2:] if not line.startswith("@@")]:
            more = [f"and {len(changes) - SHOWN_LINES} more lines"] if len(changes) > SHOWN_LINES else []
            yield "\n    ".join([where, *changes[:SHOWN_LINES], *more])

    if chained.stopped:
        yield f"the run through the chain stopped: {chained.stopped}"
    for name, steps in direct.steps.items():
        for expected, got in zip(steps, chained.steps[name], strict=False):
            where, shown = f"{name}, '{expected.name}'", aspects(got)
            for aspect, lines in aspects(expected).items():
                yield from compare(f"{where}: {aspect}", lines, shown[aspect])
            for picture, other in zip(expected.pictures, got.pictures, strict=False):
                if (distance := distance_between(picture, other)) > LIKENESS:
                    yield f"{where}: {other.url} is another picture (a mean difference of {distance:.0f} in 255)"
        # The browser's cache decides in which steps a resource is asked for, so these are compared as a whole.
        both = steps[: len(chained.steps[name])], chained.steps[name]
        expected_answers, answers = (
            sorted(set(steady(line for step in run for each in step.exchanges for line in describe(each))))
            for run in both
        )
        yield from compare(f"{name}: responses", expected_answers, answers)
    yield from sorted(
        {
            f"{exchange.method} {exchange.url} shows a backend's address in {name}: {value}"
            for exchange in chained.exchanges()
            for name, value in exchange.headers.items()
            if BACKEND.search(value)
        }
    )


def faults_of_the_dialect(direct: Run, translated: Run, prefix: str) -> Iterator[str]:
    """The chain must have made every picture that the application's optimiser makes without it."""
    answers = [each for each in translated.exchanges() if prefix in each.url]
    if not direct.optimised or not answers:
        yield "the application's optimiser has nothing to do even directly"
    if translated.optimised:
        yield f"the application's optimiser made {translated.optimised} pictures behind the dialect"
    for each in answers:
        if each.status != 304 and not is_picture(each):
            yield f"{each.url} is no picture through the dialect, but {each.status}"


def aspects(step: Step) -> dict[str, list[str]]:
    return {
        "redirects": [f"{each.method} {each.url} {each.status}" for each in step.exchanges if each.is_navigation],
        "final URL": [step.url],
        "who is logged in": [step.user],
        "text": step.text,
        "links": step.links,
        "cookies": step.cookies,
        "pictures' natural and displayed sizes": [f"{each.url} {each.sizes}" for each in step.pictures],
        "downloads": step.downloads,
        "errors": sorted(set(step.errors)),
    }


def describe(exchange: Exchange) -> Iterator[str]:
    request, headers = f"{exchange.method} {exchange.url}", exchange.headers
    yield f"{request} {exchange.status}"
    may_change = is_picture(exchange) and not headers.get("content-disposition", "").startswith("attachment")
    for name, value in headers.items():
        if may_change and name == "content-type":
            yield f"{request} is a picture"
        elif may_change and name == "content-disposition":
            # The name under which a picture is saved may follow its format, and no other way.
            extension = headers["content-type"].removeprefix("image/").replace("jpeg", "jpe?g")
            yield f"{request} {name}: " + re.sub(rf"\.{extension}\b", ".FORMAT", value)
        elif (name, value) == ("cdn-cache-control", "no-cache"):
            # We add this to a picture that only some visitors may see, for caches. Browsers ignore it (RFC 9213).
            continue
        elif name not in UNCOMPARED_HEADERS:
            yield f"{request} {name}: {value}"


def is_picture(exchange: Exchange) -> bool:
    return re.match("image/(avif|gif|jpeg|png|webp)", exchange.headers.get("content-type", "")) is not None


def distance_between(one: Picture, other: Picture) -> float:
    return sum(abs(a - b) for a, b in zip(one.pixels, other.pixels, strict=True)) / len(one.pixels)


@dataclass(frozen=True)
class Work:
    """What the chain did. One that only passed bytes along would show no difference either."""

    # For each picture that came in another format, its bytes directly and through the chain.
    adapted: dict[str, tuple[int, int]]
    hits: int
    adapted_hits: int
    crossed_every_tier: bool

    @staticmethod
    def of(direct: Run, chained: Run) -> "Work":
        originals = {each.url: each for each in direct.exchanges() if each.size}
        adapted = {
            each.url: (originals[each.url].size, each.size)
            for each in chained.exchanges()
            if each.url in originals and each.size
            if each.headers["content-type"] != originals[each.url].headers["content-type"]
        }
        statuses = {(each.url, each.headers.get("cache-status", "")) for each in chained.exchanges()}
        hits = {url for url, members in statuses if f"{TIERS[-1]}; hit" in members}
        crossed = any(all(tier in members for tier in TIERS) for _, members in statuses)
        return Work(adapted, len(hits), len(hits & adapted.keys()), crossed)

    def faults(self) -> Iterator[str]:
        if not self.crossed_every_tier:
            yield "no request went through all three nodes"
        if not self.adapted:
            yield "no picture was adapted"
        if not self.adapted_hits:
            yield "no adapted picture was a hit at the edge"
        for url, (before, after) in self.adapted.items():
            if after >= before:
                yield f"{url} went from {before} to {after} bytes"

    def __str__(self) -> str:
        before, after = (sum(sizes[side] for sizes in self.adapted.values()) // 1000 for side in (0, 1))
        return f"{len(self.adapted)} pictures adapted ({before} kB to {after} kB), {self.hits} URLs hit at the edge"
