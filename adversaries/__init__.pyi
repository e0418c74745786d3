from .attack import attack_stream
from .bayes import Bayes
from .kalman import Kalman
from .protocol import Adversary, Examples, Target
from .scoring import Score

__all__ = ["Adversary", "Bayes", "Examples", "Kalman", "Score", "Target", "attack_stream"]
