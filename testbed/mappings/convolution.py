"""Additive noise acts on a window law as a cyclic convolution, which the FFT applies."""

from functools import reduce

import numpy as np
from scipy.fft import irfftn, rfftn

from testbed.arrays import Floats, Indices
from testbed.laws.window_law import WindowLaw
from testbed.model.quantizer import Quantizer


class Convolution:
    """The linear map from a noise law q(v) to Σ_v q(v) table[row, z − v], and its transpose.

    `table` is [row, level at each step]. Sequences are flat, with the first step slowest.
    """

    def __init__(self, table: Floats, noise_levels: int) -> None:
        self._shape = table.shape[1:]
        self._axes = tuple(range(-len(self._shape), 0))
        self._noise_levels = noise_levels
        self._spectrum = rfftn(table, axes=self._axes)

    def apply(self, noise_law: Floats) -> Floats:
        """[row, released sequence]."""
        padded = rfftn(noise_law.reshape([self._noise_levels] * len(self._shape)), self._shape)
        mixed: Floats = irfftn(self._spectrum * padded, self._shape, self._axes, overwrite_x=True)
        return mixed.reshape(len(mixed), -1)

    def transpose(self, values: Floats) -> Floats:
        """[noise sequence], from `values[row, released sequence]`."""
        spectrum = rfftn(values.reshape(-1, *self._shape), axes=self._axes)
        np.conjugate(spectrum, out=spectrum)
        spectrum *= self._spectrum
        whole: Floats = irfftn(spectrum.sum(axis=0).conj(), self._shape)
        return whole[(slice(self._noise_levels),) * len(self._shape)].ravel()


def shifted(levels: int, noise_levels: int) -> Indices:
    """[quantized, noise]: the released index, (α(ỹ) + v) mod N_Y."""
    return (np.arange(levels)[:, None] + np.arange(noise_levels)) % levels


def noise_costs(law: WindowLaw, quantizer: Quantizer, noise_levels: int) -> Floats:
    """[noise sequence]: the window's distortion when that sequence is added (Lemma 2)."""
    costs: Floats = reduce(np.add.outer, step_costs(law, quantizer, noise_levels)).ravel()
    return costs


def step_costs(law: WindowLaw, quantizer: Quantizer, noise_levels: int) -> Floats:
    """[step, noise]: that step's distortion when that value is added."""
    released = shifted(quantizer.size, noise_levels)
    costs: Floats = law.step_marginals @ np.take_along_axis(
        quantizer.squared_distances, released, 1
    )
    return costs
