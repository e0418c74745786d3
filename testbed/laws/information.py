"""What an observation reveals about a secret, from their joint pmf [secret, observation]."""

from math import inf, isfinite

import numpy as np
from scipy.special import entr

from testbed.arrays import Floats
from testbed.errors import InputError


def entropy(pmf: Floats) -> float:
    """Shannon entropy in bits."""
    return float(entr(pmf).sum() / np.log(2))


def mutual_information(joint: Floats) -> float:
    """Compute how much an observation says about a secret, in bits.

    Args:
        joint: Their joint probabilities, as a NumPy array `[secret, observation]`. A table of
            counts, or any other that does not sum to 1, is divided by its total.

    Returns:
        The mutual information. It is 0 if the two are independent, and it is the secret's entropy
        if the observation gives the secret away.

    Raises:
        InputError: The table does not have two axes, is all zeros, or has an entry that is negative
            or not finite.

    Example:
        A fair coin that is reported wrongly one time in ten:

        >>> import numpy as np
        >>> import testbed
        >>> round(testbed.mutual_information(np.array([[0.45, 0.05], [0.05, 0.45]])), 3)
        0.531
    """
    joint = np.asarray(joint)
    if joint.ndim != 2:
        raise InputError(f"joint has shape {joint.shape}, but must be [secret, observation].")
    prior = joint.sum(axis=1)
    if 0 < (total := sum(prior.tolist())) < inf:
        if abs(total - 1) > 1e-6:
            joint, prior = joint / total, prior / total
        if isfinite(bits := entropy(prior) + entropy(joint.sum(axis=0)) - entropy(joint)):
            return max(bits, 0.0)
    raise InputError("joint must hold finite probabilities or counts from 0, and not only zeros.")


def bayes_risk(joint: Floats) -> float:
    """The least probability of guessing the secret wrongly, given the observation."""
    return max(1 - float(joint.max(axis=0).sum()), 0.0)


def min_entropy_leakage(joint: Floats) -> float:
    """log₂ of the factor by which the observation raises the chance of one right guess."""
    return max(float(np.log2(joint.max(axis=0).sum() / joint.sum(axis=1).max())), 0.0)


def bits_within(l1_error: float, secrets: int) -> float:
    """The most that I[secret; observation] can differ between two laws so far apart in L1.

    It is H[secret] − H[secret | observation], and at a total variation of ε each term moves by at
    most ε log₂(secrets − 1) + h(ε), where h is the binary entropy. No mapping moves two
    laws further apart, so this holds for the release too.
    """
    apart = min(l1_error / 2, 1 - 1 / secrets)
    return 2 * (apart * float(np.log2(max(secrets - 1, 1))) + entropy(np.array([apart, 1 - apart])))
