"""A walk through the header of a classic netCDF file. The library takes memory for any count that it finds there."""

from ...errors import InputError

_SIZES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], 1))
"""The bytes of each type, by its number."""


class _Walk:
    """Counts take 8 bytes in version 5 and 4 before it. Offsets take 8 bytes from version 2 on."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at, self.width = data, 4, 8 if data[3] == 5 else 4

    def skip(self, size: int) -> None:
        self._at += size + -size % 4
        if self._at > len(self._data):
            raise InputError("its netCDF header claims more than the file holds. It is damaged, or cut off.")

    def number(self, size: int = 0) -> int:
        self.skip(size := size or self.width)
        return int.from_bytes(self._data[self._at - size : self._at])

    def entries(self) -> range:
        self.skip(4)  # which kind of list this is
        return range(self.number())

    def attributes(self) -> None:
        for _ in self.entries():
            self.skip(self.number())  # its name
            self.skip(_SIZES[self.number(4)] * self.number())


def require_whole_header(data: bytes) -> None:
    """Refuse a header whose counts lead beyond the file. One of netCDF 4 is HDF5's, which has checksums."""
    if not data.startswith(b"CDF"):
        return
    walk = _Walk(data)
    walk.number()  # of records
    for _ in walk.entries():  # dimensions, each with a name and a length
        walk.skip(walk.number() + walk.width)
    walk.attributes()
    for _ in walk.entries():  # variables, each with a name, dimensions, attributes, a type, a size and an offset
        walk.skip(walk.number())
        walk.skip(walk.number() * walk.width)
        walk.attributes()
        walk.skip(4 + walk.width + (4 if data[3] == 1 else 8))
