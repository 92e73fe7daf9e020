"""The CPU of cold and derived requests alone, which is quick to measure since nothing is scored."""

import io
import itertools
from collections.abc import Iterator
from statistics import mean

import peer
from PIL import Image
from rig import FAR, FORMATS, UNREFINED, Photos, new_folder, node, origin

WIDTHS = (320, 640, 1280)
ROUNDS = 3
COLD_AIMS = {"jpeg": 0.55, "webp": 0.40, "avif": 0.32}
DERIVED_AIM = 1.4


def cold(photos: Photos) -> Iterator[tuple[object, ...]]:
    """Yields a row for each format: our milliseconds at each width, and both sides' over all three."""
    with origin(photos) as url, node(origin=url, images=UNREFINED) as alone:

        def both(name: str, format: str, width: int) -> tuple[float, float]:
            reply, ours = alone.timed(f"{new_folder()}/{name}?w={width}&format={format}")
            size = Image.open(io.BytesIO(reply.body)).size
            if size[0] != width:
                raise RuntimeError(f"{name} was not reduced: {reply.cache_status}")
            return ours, peer.make(photos[name], size, format, peer.USUAL_QUALITY[format], peer.USUAL_EFFORT[format])[1]

        for format in FORMATS:
            by_width = [
                [least([both(name, format, width) for _ in range(ROUNDS)]) for name in photos] for width in WIDTHS
            ]
            ours, theirs = map(mean, zip(*itertools.chain(*by_width), strict=True))
            times = [*(mean(case[0] for case in cases) for cases in by_width), ours, theirs]
            yield (format, *(f"{ms:.1f}" for ms in times), f"{ours / theirs:.2f}", f"{COLD_AIMS[format]:.2f}")


def derived(photos: Photos) -> Iterator[tuple[object, ...]]:
    """Yields the milliseconds for 640 px from a 1280 px AVIF and from the original, for each format and for all."""
    with (
        origin(photos) as url,
        node(origin=url, images=UNREFINED) as top,
        node(parents=[f"http://127.0.0.1:{top.port}"], link=FAR, images=UNREFINED) as edge,
    ):

        def both(name: str, format: str) -> tuple[float, float]:
            path, query = f"{new_folder()}/{name}", f"?w=640&format={format}"
            edge.get(f"{path}?w=1280&format=avif")
            reply, cpu = edge.timed(path + query)
            if "derived" not in reply.cache_status.rsplit(",", 1)[-1]:
                raise RuntimeError(f"{name} was not derived: {reply.cache_status}")
            return cpu, top.timed(f"{new_folder()}/{name}{query}")[1]

        cases = {format: [least([both(name, format) for _ in range(2)]) for name in photos] for format in FORMATS}
    for label, group in [*cases.items(), ("all", list(itertools.chain(*cases.values())))]:
        ours, direct = map(mean, zip(*group, strict=True))
        yield (label, f"{ours:.1f}", f"{direct:.1f}", f"{ours / direct:.2f}", DERIVED_AIM if label == "all" else "")


def least(rounds: list[tuple[float, float]]) -> tuple[float, float]:
    return min(first for first, _ in rounds), min(second for _, second in rounds)
