"""Paints the site's pictures, and judges whether two results look the same."""

import random
from dataclasses import dataclass
from pathlib import Path

from PIL import Image, ImageChops, ImageDraw, ImageFilter, ImageStat

SIZES = {"wide.jpg": (801, 533), "tall.jpg": (450, 700), "turned.jpg": (360, 480), "small.png": (150, 101)}
FRAMED = "framed.png"


def scene(size: tuple[int, int], seed: int) -> Image.Image:
    """Shapes on a gradient, with no symmetry."""
    chance, (width, height) = random.Random(seed), size
    ramp = Image.linear_gradient("L")
    picture = Image.merge("RGB", [ramp.rotate(turn).resize(size) for turn in (0, 90, 180)])
    draw = ImageDraw.Draw(picture)
    for _ in range(40):
        x, y, side = chance.randrange(width), chance.randrange(height), chance.randrange(width // 25, width // 6)
        colour = (chance.randrange(30, 226), chance.randrange(30, 226), chance.randrange(30, 226))
        chance.choice([draw.ellipse, draw.rectangle])((x - side // 2, y - side // 2, x + side, y + side // 2), colour)
    return picture.filter(ImageFilter.GaussianBlur(0.8))


def write_site(folder: Path) -> None:
    folder.mkdir()
    scene(SIZES["wide.jpg"], 1).save(folder / "wide.jpg", quality=92)
    scene(SIZES["tall.jpg"], 2).save(folder / "tall.jpg", quality=92)
    exif = Image.Exif()
    exif[0x0112] = 6
    scene(SIZES["turned.jpg"][::-1], 3).save(folder / "turned.jpg", quality=92, exif=exif)
    small = scene(SIZES["small.png"], 4).convert("RGBA")
    ImageDraw.Draw(small).ellipse((20, 20, 70, 60), (0, 0, 0, 0))
    small.save(folder / "small.png")
    framed = Image.new("RGB", (500, 400), "white")
    framed.paste(scene((380, 290), 5), (70, 30))
    framed.save(folder / FRAMED)
    logo = Image.new("RGBA", (60, 30), (250, 250, 0, 0))
    ImageDraw.Draw(logo).polygon([(0, 0), (59, 0), (59, 29), (20, 29)], (250, 250, 0, 255))
    logo.save(folder / "logo.png")


@dataclass
class Difference:
    """The mean difference of a sample, out of 255: over the whole picture, and in the worst block of about 16 by 16."""

    mean: float
    worst: int

    def shows(self) -> bool:
        return self.mean > 6 or self.worst > 32


def flattened(picture: Image.Image) -> Image.Image:
    return Image.alpha_composite(Image.new("RGBA", picture.size, (90, 0, 90)), picture.convert("RGBA")).convert("RGB")


def difference(first: Image.Image, second: Image.Image) -> Difference:
    """Each is softened a little first, since two codecs' noise and a shift of half a pixel do not show."""
    a, b = (flattened(picture).filter(ImageFilter.GaussianBlur(1)) for picture in (first, second))
    apart = ImageChops.difference(a, b)
    blocks = apart.resize((max(1, apart.width // 16), max(1, apart.height // 16)), Image.Resampling.BOX)
    return Difference(round(sum(ImageStat.Stat(apart).mean) / 3, 1), max(blocks.tobytes()))


def side_by_side(left: Image.Image, right: Image.Image) -> Image.Image:
    both = Image.new("RGB", (left.width + 8 + right.width, max(left.height, right.height)))
    both.paste(flattened(left), (0, 0))
    both.paste(flattened(right), (left.width + 8, 0))
    return both
