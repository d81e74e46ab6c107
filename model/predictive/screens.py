"""Drawn training crops: text, panels, gradients and test patterns, which photographs do not teach."""

import string
from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from vqframe.model.crops import Samples

_CHARACTERS = list(
    string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits + string.punctuation + " " * 20
)

Colour = tuple[int, ...]


def draw_screen(random: np.random.Generator, height: int, width: int) -> Samples:
    """An 8-bit RGB crop."""
    kind = random.random()
    if kind < 0.15:
        return _test_pattern(random, height, width)
    if kind < 0.35:
        return _bars(random, height, width)
    picture = Image.new("RGB", (width, height), _background(random))
    pen = ImageDraw.Draw(picture)
    if random.random() < 0.1:
        ends = np.array([_colour(random), _colour(random)])
        ramp = np.linspace(ends[0], ends[1], width)[None].repeat(height, axis=0)
        picture.paste(Image.fromarray(np.round(ramp).astype(np.uint8)))
    if random.random() < 0.25:
        _draw_panels(pen, random, height, width)
    else:
        if random.random() < 0.4:
            _draw_panels(pen, random, height, width)
        _draw_text(pen, random, height, width)
    return np.asarray(picture)


def _test_pattern(random: np.random.Generator, height: int, width: int) -> Samples:
    """Noise, checks or stripes. A loop that has never met them can lock on to too small a gain."""
    if random.random() < 0.5:
        reach = min(128, int(2 ** random.uniform(4, 8.5)))
        noise = random.integers(-reach, reach, (height, width, random.choice([1, 3, 3])))
        pattern = random.integers(reach, 257 - reach, 3) + noise
    else:
        rows, columns = np.indices((height, width)) // random.choice([1, 1, 2, 3, 4, 8])
        phase = (rows + columns, rows + columns, rows, columns)[random.integers(4)] % 2
        colours = (
            [(0, 0, 0), (255, 255, 255)] if random.random() < 0.3 else [_colour(random), _colour(random)]
        )
        pattern = np.array(colours)[phase]
    return np.asarray(pattern, np.uint8)


def _bars(random: np.random.Generator, height: int, width: int) -> Samples:
    """Edges that are there from the first row on, where nothing above gives warning of them."""
    edges = np.cumsum(random.integers(8, 64, width))
    colours = np.array([_colour(random) for _ in edges], np.uint8)
    if random.random() < 0.5:
        colours = (random.integers(0, 2, colours.shape) * random.integers(160, 256)).astype(np.uint8)
    return np.tile(colours[np.searchsorted(edges, np.arange(width))], (height, 1, 1))


def _draw_panels(pen: ImageDraw.ImageDraw, random: np.random.Generator, height: int, width: int) -> None:
    for _ in range(random.integers(2, 10)):
        left, top = int(random.integers(-16, width)), int(random.integers(-height, height))
        box = (
            left,
            top,
            left + int(random.integers(1, width // 3)),
            top + int(random.integers(1, 2 * height)),
        )
        if random.random() < 0.15:
            pen.line(box, _colour(random))
        else:
            pen.rectangle(box, _colour(random), outline=_colour(random) if random.random() < 0.2 else None)


def _draw_text(pen: ImageDraw.ImageDraw, random: np.random.Generator, height: int, width: int) -> None:
    size = int(random.integers(10, 22))
    for top in range(int(random.integers(-size, size // 2)), height, size + int(random.integers(2, 10))):
        line = "".join(random.choice(_CHARACTERS, int(random.integers(8, 2 * width // size))))
        pen.text((int(random.integers(-8, 24)), top), line, _colour(random), _font(size))


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)


def _background(random: np.random.Generator) -> Colour:
    light, dark = 255 - random.integers(0, 20, 3) * random.integers(2), random.integers(0, 50, 3)
    return (tuple(light.tolist()), tuple(dark.tolist()), _colour(random))[random.integers(3)]


def _colour(random: np.random.Generator) -> Colour:
    saturated = random.integers(0, 2, 3) * random.integers(128, 256)
    grey, anything = np.full(3, random.integers(256)), random.integers(0, 256, 3)
    return tuple((saturated, grey, anything)[random.integers(3)].tolist())
