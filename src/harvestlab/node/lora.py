"""What a LoRa packet costs: 125 kHz, a preamble of 8, a header, a CRC and a code rate of 4/5."""

import math

import numpy as np

BANDWIDTH, PREAMBLE = 125e3, 8
SUPPLY = 3.3  # volts
MILLIAMPERES = {2: 11.4, 5: 13.8, 8: 16.6, 11: 20.5, 14: 25.5}  # by dBm, for Semtech's SX1261


def airtime(spreading_factor: int, size: int) -> float:
    """The seconds for which a LoRa packet of so many bytes is on air."""
    is_slow = spreading_factor >= 11  # the low data rate optimisation
    bits = 8 * size - 4 * spreading_factor + 28 + 16
    blocks = max(math.ceil(bits / (4 * (spreading_factor - 2 * is_slow))), 0)
    return float(2**spreading_factor / BANDWIDTH * (PREAMBLE + 12.25 + 5 * blocks))


def sending_power(dbm: float) -> float:
    """The watts that the radio draws."""
    return SUPPLY * 1e-3 * float(np.interp(dbm, list(MILLIAMPERES), list(MILLIAMPERES.values())))
