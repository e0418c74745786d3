from .certificates.certifying import certify, check_certificate
from .model_based.bayes import Bayes
from .model_based.kalman import Kalman
from .protocol import Adversary, Examples, Target
from .scoring import Score
from .stream_attack import attack_stream

__all__ = [
    "Adversary",
    "Bayes",
    "Examples",
    "Kalman",
    "Score",
    "Target",
    "attack_stream",
    "certify",
    "check_certificate",
]
