"""The photos and the seeded trace. Popularity, widths and formats are those of config/scenarios/modern.yaml."""

import io
import itertools
import random
from dataclasses import dataclass
from pathlib import Path

from PIL import Image, ImageOps
from rig import upright

WIDTHS = {320: 15, 480: 15, 640: 25, 960: 20, 1280: 15, 1920: 10}
FORMATS = {"avif": 75, "webp": 20, "jpeg": 5}
ZIPF = 0.8
CAMERA = (3840, 2560)


@dataclass(frozen=True)
class Photo:
    name: str
    file: bytes
    size: tuple[int, int]


@dataclass(frozen=True)
class Request:
    path: str
    photo: Photo
    width: int
    format: str


@dataclass(frozen=True)
class Trace:
    catalogue: dict[str, Photo]
    requests: list[Request]

    def bytes(self) -> int:
        return sum(len(photo.file) for photo in self.catalogue.values())


def photos(paths: list[Path], as_they_are: bool) -> list[Photo]:
    files = [path.read_bytes() for path in paths]
    if as_they_are:
        return [Photo(f"{index}.jpg", file, upright(file).size) for index, file in enumerate(files)]
    return [Photo(f"{index}.jpg", mosaic(files[index:] + files[:index]), CAMERA) for index in range(len(files))]


def mosaic(files: list[bytes]) -> bytes:
    """Four photos as one of a camera's size. Enlarging one would make its versions unfairly light."""
    width, height = CAMERA[0] // 2, CAMERA[1] // 2
    canvas, result = Image.new("RGB", CAMERA), io.BytesIO()
    for corner, file in zip(itertools.product((0, width), (0, height)), itertools.cycle(files)):
        tile = upright(file)
        tile = tile.transpose(Image.Transpose.ROTATE_90) if tile.height > tile.width else tile
        canvas.paste(ImageOps.fit(tile, (width, height), Image.Resampling.LANCZOS), corner)
    canvas.save(result, "JPEG", quality=92)
    return result.getvalue()


def trace(sources: list[Photo], objects: int, requests: int, seed: int) -> Trace:
    """Many URLs share a photo, which no cache here can tell. Each leans to widths of its own."""
    draw = random.Random(seed)
    chosen = draw.choices(sources, k=objects)
    catalogue = {f"/{rank}/{photo.name}": photo for rank, photo in enumerate(chosen)}
    leanings = {path: [weight * draw.lognormvariate(0, 1) for weight in WIDTHS.values()] for path in catalogue}

    def request(path: str) -> Request:
        (width,) = draw.choices(list(WIDTHS), leanings[path])
        (format,) = draw.choices(list(FORMATS), list(FORMATS.values()))
        return Request(path, catalogue[path], min(width, catalogue[path].size[0]), format)

    paths = draw.choices(list(catalogue), [(rank + 1) ** -ZIPF for rank in range(objects)], k=requests)
    return Trace(catalogue, [request(path) for path in paths])
