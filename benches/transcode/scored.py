"""`images.score` against libvips at the one quality at which nine versions in ten reach the same score."""

import functools
import io
import math
from collections.abc import Iterator
from statistics import mean

import peer
from PIL import Image
from rig import FORMATS, Judge, Photos, new_folder, node, origin

SCORE = 75
WIDTHS = (640, 1280)
SHARE = 0.9
BYTES_AIM = 0.80

# A photo's name, and the size of a version of it.
Case = tuple[str, tuple[int, int]]


def compare(photos: Photos) -> Iterator[tuple[object, ...]]:
    """Yields a row for each format. The two widths share an object, so the first steers the second."""
    judge = Judge()
    with origin(photos) as url, node(origin=url, images={"score": SCORE}) as alone:
        for format in FORMATS:
            refined: dict[Case, bytes] = {}
            steered, seconds = [], []
            for name, original in photos.items():
                folder = new_folder()
                for width in WIDTHS:
                    target = f"{folder}/{name}?w={width}&format={format}"
                    first, before = alone.get(target).body, alone.cpu_seconds()
                    file = alone.refined(target)
                    seconds.append(alone.cpu_seconds() - before)
                    refined[name, Image.open(io.BytesIO(file)).size] = file
                steered.append(abs(judge.score(original, first) - SCORE))
            errors = [judge.score(photos[name], file) - SCORE for (name, _), file in refined.items()]
            quality, theirs = fixed_quality(judge, photos, format, list(refined))
            yield (
                format,
                f"{sum(abs(error) <= 2 for error in errors)} of {len(errors)}",
                f"{SCORE + min(errors):.1f} to {SCORE + max(errors):.1f}",
                quality,
                f"{sum(map(len, refined.values())) / theirs:.2f}",
                f"{BYTES_AIM:.2f}",
                f"{mean(seconds):.1f}, {max(seconds):.1f}",
                f"{mean(steered):.1f}",
            )


def fixed_quality(judge: Judge, photos: Photos, format: str, cases: list[Case]) -> tuple[int, int]:
    """The least quality at which enough of libvips's versions reach the score, and their bytes at it."""
    allowed = len(cases) - math.ceil(SHARE * len(cases))

    @functools.cache
    def make(case: Case, quality: int) -> bytes:
        return peer.make(photos[case[0]], case[1], format, quality, peer.USUAL_EFFORT[format])[0]

    @functools.cache
    def score(case: Case, quality: int) -> float:
        return judge.score(photos[case[0]], make(case, quality))

    def failing(among: list[Case], quality: int) -> list[Case]:
        return [case for case in among if score(case, quality) < SCORE]

    # A version that reaches the score at one quality is taken to reach it at every higher one.
    quality = peer.USUAL_QUALITY[format]
    while quality > 1 and len(failing(cases, quality)) <= allowed:
        quality -= 1
    left = cases
    while len(left := failing(left, quality)) > allowed and quality < 100:
        quality += 1
    return quality, sum(len(make(case, quality)) for case in cases)
