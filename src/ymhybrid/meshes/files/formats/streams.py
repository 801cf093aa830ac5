"""Reading numbers from text or binary data, checking each count before allocating memory.

A layout has a letter for each number: i for an int, n for a size_t and d for a double.
"""

import functools
import struct
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np


def numbers(text: bytes, dtype: type = float) -> np.ndarray:
    if not text or text.isspace():
        return np.zeros(0, dtype)
    try:
        with warnings.catch_warnings(action="error"):  # older NumPy only warns
            return np.fromstring(text, dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        raise ValueError("it has a word that is not a number of the right kind") from None


def as_integers(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f" and not np.all((abs(values) <= 2**53) & (values == values.round())):
        raise ValueError("a number that should be whole isn't")
    return values.astype(np.int64, copy=False)


def group_by(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each distinct key, with the indices at which it occurs."""
    order = np.argsort(keys, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
        yield int(keys[places[0]]), places


def records(stream: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Return the rows `stream[start : start + length]` for each of `starts`."""
    return np.lib.stride_tricks.sliding_window_view(stream, length)[starts]


class Stream(ABC):
    position, size = 0, 0

    def _advance(self, count: int, each: int) -> int:
        start, self.position = self.position, self.position + count * each
        if not start <= self.position <= self.size:
            raise ValueError("it has fewer numbers than it announces")
        return start

    @abstractmethod
    def row(self, layout: str) -> list:
        """Read one number for each letter of the layout."""

    @abstractmethod
    def table(self, count: int, *layouts: str) -> list[np.ndarray]:
        """Read `count` rows, as one array for each layout. A layout repeats a single letter."""

    def _at_end(self) -> bool:
        return self.position == self.size

    def counted(self) -> list:
        """Read a count, and then that many ints."""
        return self.table(*self.row("n"), "i")[0].ravel().tolist()

    def close(self) -> None:
        if not self._at_end():
            raise ValueError("it has more numbers than it announces")


class Text(Stream):
    def __init__(self, text: bytes, dtype: type = float) -> None:
        self.text, self.values = text, numbers(text, dtype)
        self.size = len(self.values)

    def row(self, layout: str) -> list:
        start = self._advance(1, len(layout))
        values = self.values[start : self.position].tolist()
        if any(letter != "d" and v % 1 for letter, v in zip(layout, values, strict=True)):
            raise ValueError("a number that should be whole isn't")
        return [v if letter == "d" else int(v) for letter, v in zip(layout, values, strict=True)]

    def table(self, count: int, *layouts: str) -> list[np.ndarray]:
        width = sum(map(len, layouts))
        span, arrays, column = slice(self._advance(count, width), self.position), [], 0
        for layout in layouts:
            columns = slice(column, column := column + len(layout))
            values = self.values[span].reshape(count, width)[:, columns]
            if "d" not in layout and values.dtype == float and np.any(values >= 2**53):
                values = self._words[span].reshape(count, width)[:, columns]  # exact above 2⁵³
            arrays.append(values if "d" in layout else as_integers(values))
        return arrays

    @functools.cached_property
    def _words(self) -> np.ndarray:
        return np.array(self.text.split(), object)


class Binary(Stream):
    def __init__(self, data: bytes, byte_order: str, size_t: int) -> None:
        self.data, self.size, self.byte_order = data, len(data), byte_order
        self._codes = str.maketrans("n", "q" if size_t == 8 else "I")

    def row(self, layout: str) -> list:
        record = struct.Struct(self.byte_order + layout.translate(self._codes))
        return list(record.unpack_from(self.data, self._advance(1, record.size)))

    def table(self, count: int, *layouts: str) -> list[np.ndarray]:
        codes = [self.byte_order + layout[0].translate(self._codes) for layout in layouts]
        record = np.dtype([("", c, (len(s),)) for c, s in zip(codes, layouts, strict=True)])
        rows = np.frombuffer(self.data, record, count, self._advance(count, record.itemsize))
        return [
            rows[f"f{i}"].astype(float if "d" in layout else np.int64)
            for i, layout in enumerate(layouts)
        ]

    def _at_end(self) -> bool:
        return not self.data[self.position :].strip()
