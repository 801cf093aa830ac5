"""The CRC-32 of bytes that are read in parts, by different ranks."""

import zlib

# These are polynomials over GF(2), with x⁰ in the highest of 32 bits.
_MODULUS, _ONE = 0xEDB88320, 1 << 31


def _product(a: int, b: int) -> int:
    result = 0
    for power in range(32):
        if a & (_ONE >> power):
            result ^= b
        b = (b >> 1) ^ (_MODULUS if b & 1 else 0)
    return result


def crc_term(part: bytes | memoryview, after: int) -> int:
    """Return a part's contribution to the CRC-32 of a whole, in which `after` bytes follow it.

    The CRC-32 of the whole is the XOR of all its parts' contributions.
    """
    term, factor = zlib.crc32(part), _ONE >> 8  # each later byte multiplies the term by x⁸
    while after:
        if after & 1:
            term = _product(term, factor)
        factor, after = _product(factor, factor), after >> 1
    return term
