"""Varied options for libthumbor: every filter that we have by itself, and then seeded mixtures of everything."""

import random
from collections.abc import Iterator

from pictures import FRAMED, SIZES

COUNT = 300
FITS = ["fit_in", "fit_in", "fit_in", "full_fit_in", "adaptive_fit_in", "adaptive_full_fit_in"]
# A mixture takes at most one of each group, in this order.
GROUPS = [
    ["no_upscale()", "upscale()", "stretch()", "focal(20x30:120x90)", "focal(300x10:340x60):focal(10x300:90x340)"],
    ["blur(2)", "blur(7)", "blur(9,2.5)", "sharpen(1,0.5,true)", "sharpen(0.6,1.0,false)"],
    ["round_corner(20,255,255,255)", "round_corner(30|15,0,0,200)", "format(png):round_corner(25,0,0,0,true)"],
    ["fill(white)", "fill(ff8800)", "fill(navy,true)", "background_color(teal)"],
    ["grayscale()", "brightness(20)", "brightness(-15)", "contrast(25)", "contrast(-30)", "rgb(15,-10,5)"],
    ["rotate(90)", "rotate(180)", "rotate(-90)", "proportion(0.6)"],
    [
        "watermark(logo.png,10,12,0)",
        "watermark(logo.png,-10,-0,40)",
        "watermark(logo.png,center,20p,20,30,none)",
        "watermark(logo.png,-5p,center,0,50,20)",
        "watermark(logo.png,repeat,5,50)",
    ],
    ["quality(60)", "quality(95)", "format(webp)", "format(png)", "strip_exif():strip_icc()", "max_bytes(90000)"],
]
ALONE = ["saturation(0.4)", "saturation(1.5)", "grayscale():rgb(15,5,-10)", "rgb(30,0,0):grayscale()", "format(jpeg)"]


def for_thumbor() -> Iterator[dict[str, object]]:
    singles = [name for group in [*GROUPS, ALONE] for name in group]
    for name in singles:
        yield {"image_url": "wide.jpg", "width": 300, "height": 260, "fit_in": "fill" in name, "filters": [name]}
    chance = random.Random(17)
    for _ in range(COUNT - len(singles)):
        yield mixture(chance)


def mixture(chance: random.Random) -> dict[str, object]:
    name = chance.choice([*SIZES, FRAMED])
    width, height = chance.choice([(1, 1), (1, 1), (1, 1), (1, 0), (0, 1), (0, 0)])
    options: dict[str, object] = {
        "image_url": name,
        "width": width * chance.randrange(60, 520),
        "height": height * chance.randrange(60, 520),
        "flip": chance.random() < 0.2,
        "flop": chance.random() < 0.2,
        "halign": chance.choice(["left", "center", "center", "right"]),
        "valign": chance.choice(["top", "middle", "middle", "bottom"]),
        "smart": chance.random() < 0.05,
        "filters": (filters := [chance.choice(group) for group in GROUPS if chance.random() < 0.25]),
    }
    if name == "small.png":
        # Where a picture is transparent, thumbor leaves a coloured corner transparent too, and we colour it.
        options["filters"] = [each for each in filters if not each.startswith("round_corner")]
    if width + height and chance.random() < 0.45:
        options[chance.choice(FITS)] = True
    if name == FRAMED:
        options["trim"] = chance.choice([True, ("top-left", 10), ("bottom-right", 30)])
    if chance.random() < 0.3:
        left, top = chance.randrange(90), chance.randrange(50)
        options["crop"] = ((left, top), (left + chance.randrange(120, 500), top + chance.randrange(120, 500)))
    return options
