"""The one reader and writer of still pictures."""

from vqframe.pictures.listing import PICTURE_SUFFIXES, list_files, list_pictures
from vqframe.pictures.reading import read_picture
from vqframe.pictures.writing import WRITABLE_SUFFIXES, picture_bytes, write_picture

__all__ = [
    "PICTURE_SUFFIXES",
    "WRITABLE_SUFFIXES",
    "list_files",
    "list_pictures",
    "picture_bytes",
    "read_picture",
    "write_picture",
]
