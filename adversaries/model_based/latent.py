"""The latent attack on a log: smooth chains with hidden states through the mapping."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from adversaries.calibration import calibrated
from adversaries.log_target import LogTarget
from adversaries.protocol import Examples, Knowledge, Needs, Predictor, Target
from testbed.arrays import Floats, Indices
from testbed.inference.latent_smoother import latent_smoother
from testbed.inference.spells import mean_spells
from testbed.mappings.mapping import flat_form, has_tables, unchanged
from testbed.simulation.replay import Release

_SPELLS_READ, _FEWEST_READ = 4, 1024
"""It reads so many of the longest spells to either side of a window, and at least so many rows."""


@dataclass(frozen=True)
class Latent:
    """Takes the log for a chain on (secret, hidden state), and knows the mapping.

    Its chains were fitted without the tuning rows. They are too sure of themselves, if anything,
    so those rows decide how far to soften their mean posterior.
    """

    learns: ClassVar[bool] = False
    needs: ClassVar[Needs] = Needs(Knowledge.LOG, whole_releases=True, latent_chains=True)

    def prepare(
        self, target: Target, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor:
        log = LogTarget.of(target)
        return log.when_scored(latent_predictor(log, tuning), tuning)


def latent_predictor(log: LogTarget, tuning: Examples) -> Predictor:
    """The chains' calibrated posterior, at the training log's own shares of the secret."""
    return calibrated(partial(log.read, _mean_posterior), tuning, log.blind_guess, 1).predict


def _mean_posterior(log: LogTarget, release: Release, steps: Indices) -> Floats:
    """A chain that starts afresh costs little, so it does so at every step far from all windows."""
    reach = max(_SPELLS_READ * mean_spells(log.secrets).max(), _FEWEST_READ)
    every = np.arange(min(len(release.cells), steps[-1] + log.law.horizon + int(reach)))
    far = np.searchsorted(steps, every - reach) == np.searchsorted(steps, every + reach)
    read = replace(release[: len(every)], after_gap=release.after_gap[every] | far)
    # A mechanism's chains were fitted to its release, which they then see as it is.
    flat = flat_form(log.mapping if has_tables(log.mapping) else unchanged(log.mapping.quantizer))
    smoothers = (latent_smoother(chain, flat, log.law.horizon) for chain in log.chains)
    mean: Floats = np.mean([one.posteriors(read, steps, log.view) for one in smoothers], axis=0)
    return mean
