"""The stream leakage's gradient in vectorised NumPy, as a peer for the compiled one.

It has the same estimator, block structure, single precision and random draws. Blocks are
multiplied by `matmul`, and sums over states are products with SciPy's sparse matrices.
"""

import numpy as np
from scipy.ndimage import correlate1d
from scipy.sparse import csr_array

from testbed.arrays import Floats, Indices
from testbed.designs.stream.surrogate import Chain

_TINY = np.float32(1e-15)
_BATCH, _REACH = 128, 48


class PlainLeakage:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.slots, self.secrets, self.contexts = (
            each.astype(np.intp) for each in (chain.slots, chain.secrets, chain.contexts)
        )
        self.by_slot, self.by_secret, self.by_context = map(
            _summing, (self.slots, self.secrets, self.contexts)
        )

    def gradient(
        self, policy: Floats, trials: int, damping: float, random: np.random.Generator
    ) -> Floats:
        """The derivative of the windows' summed leakage in each log π."""
        horizon, gradient = self.chain.horizon, np.zeros_like(policy)
        rows = gradient.reshape(len(policy), -1, policy.shape[3])
        lags = np.arange(-_REACH - horizon, _REACH + horizon + 1)
        fading = damping ** np.maximum(np.maximum(-lags, lags - horizon + 1), 0)
        for _ in range(trials // _BATCH):
            sent = self._sample(policy, random)
            bits, visits, rewards = self._smooth(policy, sent)
            lead = (bits - bits.mean(axis=1, keepdims=True)) * np.float32(_BATCH / (_BATCH - 1))
            rewards += correlate1d(lead, fading, axis=0, mode="constant")[:, None] * visits
            used = sent[:, None] == np.arange(rows.shape[1])[:, None]
            rows += used.astype(np.float32) @ rewards.transpose(0, 2, 1)
        return gradient / trials

    def _sample(self, policy: Floats, random: np.random.Generator) -> Indices:
        steps, histories, levels, _ = policy.shape
        state, sent = np.zeros(_BATCH, int), np.zeros((steps, _BATCH), int)
        for step, uniforms in enumerate(random.random((steps, _BATCH, 2))):
            moves, history = self._moves(step), sent[step - 1] % histories
            block, forgotten = np.divmod(self.slots[state], levels)
            state = block * moves.shape[1] + _pick(moves[block, :, forgotten], uniforms[:, 0])
            row = policy[step, history, :, self.contexts[state]]
            sent[step] = history * levels + _pick(row, uniforms[:, 1])
        return sent

    def _smooth(self, policy: Floats, sent: Indices) -> tuple[Floats, Floats, Floats]:
        """Each window's bits, and each context's posterior and its reward, step by step."""
        steps, contexts = len(policy), policy.shape[3]
        mass = np.zeros((self.by_slot.shape[0], _BATCH), np.float32)
        mass[0] = 1
        alphas, chances = [], []
        for step in range(steps):
            chance = policy[step].reshape(-1, contexts)[sent[step]].T[self.contexts]
            alpha = _multiply(self._moves(step), mass) * chance
            total = alpha.sum(axis=0)
            alpha /= total
            chance /= total
            alphas.append(alpha)
            chances.append(chance)
            mass = self.by_slot @ alpha + _TINY

        bits = np.zeros((steps, _BATCH), np.float32)
        visits, rewards = np.empty((2, steps, contexts, _BATCH), np.float32)
        beta, later, kept = np.ones_like(mass), np.zeros_like(mass), {}
        for step in reversed(range(steps)):
            beta = beta[self.slots]
            posterior = alphas[step] * beta
            visits[step], secrets = self.by_context @ posterior, self.by_secret @ posterior
            prior = self.chain.priors[step, :, None].astype(np.float32)
            whole = step >= self.chain.horizon - 1
            r = np.log2(secrets / prior + _TINY) if whole else np.zeros_like(secrets)
            bits[step] = (secrets * r).sum(axis=0)
            centred = (r - bits[step])[self.secrets]
            ahead = later[self.slots] + beta * centred
            rewards[step], kept[step] = self.by_context @ (alphas[step] * ahead), (beta, centred)
            back = self._moves(step).transpose(0, 2, 1)
            beta, later = (_multiply(back, each * chances[step]) for each in (beta, ahead))

        earlier = np.zeros_like(mass)
        for step in range(steps):
            beta, centred = kept[step]
            behind = _multiply(self._moves(step), earlier) * chances[step]
            rewards[step] += self.by_context @ (behind * beta)
            earlier = self.by_slot @ (behind + alphas[step] * centred)
        return bits, visits, rewards

    def _moves(self, step: int) -> Floats:
        return self.chain.transitions[self.chain.tables[step]]


def _summing(groups: Indices) -> csr_array:
    return csr_array((np.ones(len(groups), np.float32), (groups, np.arange(len(groups)))))


def _multiply(blocks: Floats, rows: Floats) -> Floats:
    return (blocks @ rows.reshape(len(blocks), -1, _BATCH)).reshape(-1, _BATCH)


def _pick(probabilities: Floats, uniforms: Floats) -> Indices:
    return (probabilities[:, :-1].cumsum(axis=1) <= uniforms[:, None]).sum(axis=1)
