"""The one reader and writer of still pictures."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from vqframe.errors import VqframeError, warn
from vqframe.files import AnyPath, atomic_file
from vqframe.samples import Pixels, luma, rescale

PICTURE_SUFFIXES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".ppm", ".pgm", ".npy"}


def read_picture(path: AnyPath, components: int = 3, depth: int = 8) -> Pixels:
    """The picture as an (H, W, `components`) array of `depth`-bit samples, the right way up."""
    try:
        with Image.open(path) as image:
            rgb = np.array(ImageOps.exif_transpose(image).convert("RGB"))
    except OSError as error:
        raise VqframeError(f"{path}: {error}") from error
    return rescale(luma(rgb) if components == 1 else rgb[..., :components], 255, depth)


def write_picture(path: AnyPath, pixels: Pixels, depth: int = 8) -> None:
    """Writes an (H, W, C) array in the format that the extension names."""
    with atomic_file(path) as file:
        image = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
        image.save(file, Image.registered_extensions()[Path(path).suffix.lower()])


def list_pictures(paths: Iterable[AnyPath]) -> list[Path]:
    """Files as given, and each folder's pictures in natural order. Stray files get a warning."""
    found = []
    for path in map(Path, paths):
        if not path.exists():
            raise VqframeError(f"{path} does not exist")
        for child in sorted(path.iterdir(), key=_natural) if path.is_dir() else [path]:
            if child == path or child.suffix.lower() in PICTURE_SUFFIXES:
                found.append(child)
            else:
                warn(f"skipped {child}: not a picture")
    return found


def _natural(path: Path) -> list[str | int]:
    return [int(x) if i % 2 else x.casefold() for i, x in enumerate(re.split(r"(\d+)", path.name))]
