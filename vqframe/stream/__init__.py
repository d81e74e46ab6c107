"""The .vqf container. docs/stream-format.md specifies it."""

from vqframe.stream.header import DIGEST_BYTES, MAGIC, VERSION, Header
from vqframe.stream.reader import StreamReader
from vqframe.stream.writer import write_stream

__all__ = ["DIGEST_BYTES", "MAGIC", "VERSION", "Header", "StreamReader", "write_stream"]
