"""Files in memory that behave like awkward real ones."""

import io


class Pipe(io.BytesIO):
    """Cannot seek, and gives a few bytes at a time."""

    def seekable(self):
        return False

    def seek(self, *_):
        raise io.UnsupportedOperation("seek")

    def tell(self):
        raise io.UnsupportedOperation("tell")

    def read(self, count=-1):
        return super().read(min(count, 50))


class Metered(io.BytesIO):
    """Counts the bytes that are read."""

    consumed = 0

    def read(self, count=-1):
        data = super().read(count)
        self.consumed += len(data)
        return data
