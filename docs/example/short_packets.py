import numpy as np
from scipy.special import ndtri


def rate(gain, energy, symbols=100, errors=1e-3):
    """Bits a symbol that a short code carries, by the normal approximation."""
    snr = gain * energy
    dispersion = 1 - (1 + snr) ** -2
    nats = np.log1p(snr) + np.sqrt(dispersion / symbols) * ndtri(errors)
    return np.maximum(nats, 0) / np.log(2)
