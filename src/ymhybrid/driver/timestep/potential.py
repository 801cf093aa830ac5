"""How fast a Higgs field oscillates in its own potential. Sizes are those of |φ|."""

import math

from ymhybrid.maths.higgs import Higgs, potential_at


def frequency_at(higgs: Higgs, size: float) -> float:
    """√|∂²V/∂|φ|²|, or 0 where V has no value or its round-off hides that."""
    low, middle, high = (potential_at(higgs, (part * size) ** 2) for part in (0.9, 1, 1.1))
    bend = abs(low - 2 * middle + high) - 1e-12 * abs(middle)
    return math.sqrt(bend) / (0.1 * size) if 0 < bend < math.inf else 0.0


def reach(higgs: Higgs, size: float, density: float) -> float:
    """How far φ can climb from this size with that energy density, if V ever stops it."""

    def is_beyond(size: float) -> bool:
        return potential_at(higgs, size * size) > density + 1e-9 * abs(density)

    low = size or 1e-40
    while not is_beyond(2 * low):
        if (low := 2 * low) > 1e40:
            return size
    return next((low * k / 16 for k in range(16, 32) if is_beyond(low * k / 16)), 2 * low)
