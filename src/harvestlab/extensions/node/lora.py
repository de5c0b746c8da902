"""What a LoRa packet costs, with a preamble of 8 symbols, a header and a CRC."""

import math

PREAMBLE = 8
SLOW_SYMBOL = 0.016  # seconds; longer symbols need the low data rate optimisation
SUPPLY = 3.3  # volts
MILLIAMPERES = {  # by dBm, with the DC-DC regulator, from Semtech's ral_sx126x_bsp.c
    "sx1261": {2: 11.4, 5: 13.8, 8: 16.6, 11: 20.5, 14: 25.5},
    "sx1262": {2: 46.2, 8: 67.1, 11: 74.2, 14: 89.3, 20: 103.8, 22: 117.9},
}


def airtime(spreading_factor: int, size: int, bandwidth: float = 125e3, coded: int = 5) -> float:
    """The seconds for which a packet of so many bytes is on air, at a code rate of 4/`coded`."""
    symbol = 2**spreading_factor / bandwidth
    bits = 8 * size - 4 * spreading_factor + 28 + 16
    blocks = max(math.ceil(bits / (4 * (spreading_factor - 2 * (symbol > SLOW_SYMBOL)))), 0)
    return float(symbol * (PREAMBLE + 12.25 + coded * blocks))
