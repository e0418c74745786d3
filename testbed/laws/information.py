"""What an observation reveals about a secret, from their joint pmf [secret, observation]."""

import numpy as np
from scipy.special import entr

from testbed.arrays import Floats


def entropy(pmf: Floats) -> float:
    """Shannon entropy in bits."""
    return float(entr(pmf).sum() / np.log(2))


def mutual_information(joint: Floats) -> float:
    """Compute how much an observation says about a secret, in bits.

    Args:
        joint: Their joint probabilities, as a NumPy array `[secret, observation]` that sums to 1.
            This is not checked, so divide counts by their total first.

    Returns:
        The mutual information. It is 0 if the two are independent, and it is the secret's entropy
        if the observation gives the secret away.

    Example:
        A fair coin that is reported wrongly one time in ten:

        >>> import numpy as np
        >>> import testbed
        >>> round(testbed.mutual_information(np.array([[0.45, 0.05], [0.05, 0.45]])), 3)
        0.531
    """
    return max(entropy(joint.sum(axis=1)) + entropy(joint.sum(axis=0)) - entropy(joint), 0.0)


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
