"""What every sound mapping satisfies, as checks for property tests.

Each check takes a design and the `Case` that it was made for, and raises `AssertionError` with
the window and the numbers. A check that simulates fails a sound mapping less than once in a
million calls.
"""

from collections.abc import Iterator
from math import isnan, log
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.designs.problem import Design, Designer, as_designed, reads_guides, shown_to
from testbed.errors import InputError, apart, logger
from testbed.mappings.deployment import Deployment, deploy
from testbed.mappings.guided import narrowed, widened
from testbed.mappings.mapping import Mapping, flat_form, has_tables
from testbed.mappings.mapping_file import load_mapping, save_mapping
from testbed.mappings.mechanisms.mechanism import Mechanised, Mechanism, as_mapping
from testbed.model.quantizer import sequence_index
from testbed.numerics.random_streams import random_stream
from testbed.simulation.engine import simulate
from testbed.simulation.mechanism_runs import probed_on_model
from testbed.strategies import Case

__all__ = [
    "check_all",
    "check_alphabet",
    "check_budget",
    "check_channel",
    "check_data_processing",
    "check_promises",
    "check_save_and_load",
    "check_simulation",
]

_TRIALS = 8000
_BOUNDING_TRIALS = 50_000
_MOST_RATIO = 8.0
_ROUNDING = 1e-8
_LOG_ODDS = 25.0
"""−log of the chance that one comparison fails by luck."""


def check_all(designer: Designer, case: Case) -> list[str]:
    """Design a mapping for a test case, and run every check of this module that applies to it.

    A `Mechanism` has no tables. Its shapes, values, draws and state are checked, and its budget.

    Args:
        designer: A `Kind`, or any function from a problem and a budget to a `Design`, a `Mapping`
            or a `Mechanism`.
        case: The `Case` to design for, such as `testbed.strategies.cases` draws.

    Returns:
        The names of the checks that do not apply, which a warning also gives.

    Raises:
        AssertionError: The designer refuses the case, or a check fails. The message says why.

    Example:
        >>> from hypothesis import given, settings
        >>> import testbed
        >>> @settings(max_examples=2, deadline=None, derandomize=True, database=None)
        ... @given(testbed.strategies.cases())
        ... def test_dropout_is_sound(case):
        ...     testbed.invariants.check_all(testbed.Baseline("dropout"), case)
        >>> test_dropout_is_sound()
    """
    try:
        design = designer(shown_to(designer, case.problem), case.budget)
    except InputError as error:
        raise AssertionError(f"the design failed: {error}") from None
    design = (
        as_designed(design, case.problem, reads_guides(designer)) if _is_code(design) else design
    )
    assert not isinstance(design, Mechanism)
    every = [check_channel, check_alphabet, check_data_processing, check_budget, check_promises]
    every += [check_simulation, check_save_and_load]
    applying = [check_channel, check_budget] if _is_code(design) else every
    for check in applying:
        check(design, case)
    if skipped := [check.__name__ for check in every if check not in applying]:
        logger.warning("a mechanism has no tables, so these do not apply: %s.", ", ".join(skipped))
    return skipped


def _is_code(design: object) -> bool:
    return not has_tables(getattr(design, "mapping", design))


def check_channel(design: Design | Mapping, case: Case) -> None:
    """Check that the mapping's tables are valid for the whole run.

    Args:
        design: A `Design`, or a bare `Mapping`.
        case: The `Case` that it was made for.

    Raises:
        AssertionError: A row is not a probability distribution, a memory does not exist, or a step
            has no channel.
    """
    mapping = as_mapping(_whole(design).mapping, case.system.sensor_quantizer)
    if isinstance(mapping, Mechanised):
        try:
            fault = probed_on_model(case.system, mapping, case.steps)
        except InputError as error:
            fault = str(error)
        return _require(not fault, f"not a valid mechanism: {fault}")
    try:
        Mapping(mapping.quantizer, mapping.channels, mapping.repeat_from, mapping.guides).channel(
            case.steps
        )
    except InputError as error:
        raise AssertionError(f"not a valid channel: {error}") from None


def check_alphabet(design: Design | Mapping, case: Case) -> None:
    """Check that the release is one of the quantizer's levels, whatever is read.

    Args:
        design: A `Design`, or a bare `Mapping`.
        case: The `Case` that it was made for.

    Raises:
        AssertionError: The mapping has other levels than the problem, or releases a cell that does
            not exist when it is fed random readings.
    """
    mapping, quantizer = _whole(design).mapping, case.problem.quantizer
    same = np.array_equal(mapping.quantizer.levels, quantizer.levels)
    _require(same, "the mapping's levels are not the quantizer's")
    stray = np.setdiff1d(_releases(mapping, case), np.arange(quantizer.size))
    _require(not stray.size, f"it released {stray}, but the cells are 0 to {quantizer.size - 1}")


def check_data_processing(design: Design | Mapping, case: Case) -> None:
    """Check that the mapping leaks no more than the readings that it is given.

    Args:
        design: A `Design`, or a bare `Mapping`.
        case: The `Case` that it was made for.

    Raises:
        AssertionError: In some window, the promised or the computed leakage is negative, or is
            above the leakage with no mapping. If the mapping heeds guides, the bound is the
            leakage of all sensors, guides too.
    """
    promises = _whole(design).promises or {}
    heeds_guides = narrowed(_whole(design).mapping).guides is not None
    for start, deployed in _deployments(design, case):
        law = case.problem.laws[start]
        raw = (law.guided if heeds_guides and law.guided else law).raw_bits
        for bits in [each.bits for each in (deployed, promises.get(start)) if each is not None]:
            within = isnan(bits) or -_ROUNDING <= bits <= raw + _ROUNDING
            leaked, most = apart(bits, raw)
            _require(within, f"window {start}: {leaked} bits, but the raw leakage is {most}")


def check_budget(design: Design | Mapping, case: Case) -> None:
    """Check that the mapping keeps the case's budget.

    A design with promises is checked in the windows that have one, and any other in every window.
    Where the distortion cannot be computed, it is bounded from below by simulation.

    Args:
        design: A `Design`, or a bare `Mapping`.
        case: The `Case` that it was made for.

    Raises:
        AssertionError: The distortion in one of those windows is above the budget.
    """
    for start, deployed in _deployments(design, case, promised_only=True):
        spent = deployed.distortion if deployed else _least_distortion(design, case, start)
        within = spent <= case.budget * (1 + _ROUNDING)
        amount, budget = apart(spent, case.budget)
        _require(within, f"window {start}: it spends {amount} of a budget of {budget}")


def check_promises(design: Design | Mapping, case: Case) -> None:
    """Check that the mapping that runs leaks and distorts no more than its design says.

    Where a window's values cannot be computed, they are bounded from below by simulation.

    Args:
        design: A `Design`, or a bare `Mapping`.
        case: The `Case` that it was made for.

    Raises:
        AssertionError: The leakage or the distortion in some window is above its `Promise`.
    """
    promises = _whole(design).promises or {}
    for start, deployed in _deployments(design, case):
        if promise := promises.get(start):
            for name, least in (("bits", _least_bits), ("distortion", _least_distortion)):
                if isnan(said := getattr(promise, name)):  # It promises nothing of that.
                    continue
                found = getattr(deployed, name) if deployed else least(design, case, start)
                promised, actual = apart(said, found)
                _require(
                    found <= said + _ROUNDING * max(said, 1),
                    f"window {start}: {name} promised {promised}, but deployed "
                    f"{'' if deployed else 'at least '}{actual}",
                )


def check_simulation(design: Design | Mapping, case: Case) -> None:
    """Check that simulated runs agree with the probabilities that `testbed.deploy` computes.

    A window whose probabilities cannot be computed is passed over.

    Args:
        design: A `Design`, or a bare `Mapping`.
        case: The `Case` that it was made for.

    Raises:
        AssertionError: Some pair of a secret and a released sequence is more or less frequent than
            chance and the integration error allow.
    """
    _, private, released = _trials(design, case)
    for start, deployed in _deployments(design, case):
        if deployed:
            counts = np.zeros(deployed.pmf.shape)
            np.add.at(counts, _sequences(private, released, case, start), 1)
            allowed = _bernstein(deployed.pmf, 1) + case.problem.laws[start].error
            excess = np.abs(counts / _TRIALS - deployed.pmf) - allowed
            worst = np.unravel_index(excess.argmax(), excess.shape)
            _require(
                excess[worst] <= 0,
                f"window {start}: a cell has probability {deployed.pmf[worst]:.4f}, "
                f"but {counts[worst] / _TRIALS:.4f} of the trials",
            )


def check_save_and_load(design: Design | Mapping, case: Case) -> None:
    """Check that the mapping survives being saved and loaded again.

    Args:
        design: A `Design`, or a bare `Mapping`.
        case: The `Case` that it was made for.

    Raises:
        AssertionError: The loaded mapping releases other levels from the same readings and draws.
    """
    mapping = _whole(design).mapping
    with TemporaryDirectory() as folder:
        save_mapping(mapping, Path(folder, "mapping.npz"))
        loaded = load_mapping(Path(folder, "mapping.npz"))
    same = np.array_equal(_releases(mapping, case), _releases(loaded, case))
    _require(same, "the loaded mapping releases other levels than the one that was saved")


def _require(condition: bool | np.bool_, message: str) -> None:
    if not condition:  # An assert statement would vanish under python -O.
        raise AssertionError(message)


def _whole(design: Design | Mapping) -> Design:
    return design if isinstance(design, Design) else Design(design)


def _deployments(
    design: Design | Mapping, case: Case, promised_only: bool = False
) -> Iterator[tuple[int, Deployment | None]]:
    whole = _whole(design)
    for start in case.problem.starts:
        if not promised_only or whole.promises is None or start in whole.promises:
            law = case.problem.laws[start]
            yield start, None if _is_code(whole) else deploy(whole.mapping, law, start)


def _releases(mapping: Mapping, case: Case) -> Indices:
    """The release of uniformly random readings, which the plant may never produce."""
    random, inputs = random_stream(case.seed, "invariants"), flat_form(mapping).outcomes.inputs
    return mapping.release(random.integers(inputs, size=(case.steps, 500)), random)


def _trials(design: Design | Mapping, case: Case, trials: int = _TRIALS) -> list[Indices]:
    """[step, trial]: the released sensors' quantized cells, the private and the released ones."""
    mapping, random = _whole(design).mapping, random_stream(case.seed, "checked release")
    mapping = as_mapping(mapping, case.system.sensor_quantizer)
    mapping, cells = widened(mapping, case.problem.guides), case.problem.released_cells
    batches = simulate(case.system, mapping, case.steps, trials, case.seed)
    # The engine reads the tables, and it is the mapping's own `release` that is on trial here.
    parts = [
        (
            cells[b.quantized],
            b.private,
            mapping.release(b.quantized, random) if has_tables(mapping) else b.released,
        )
        for b in batches
    ]
    return [np.hstack(each) for each in zip(*parts, strict=True)]


def _sequences(
    private: Indices, released: Indices, case: Case, start: int
) -> tuple[Indices, Indices]:
    """[trial]: a window's private sequence and its released one."""
    window = slice(start - 1, start - 1 + case.problem.horizon)
    return (
        sequence_index(private[window].T, case.system.private_quantizer.size),
        sequence_index(released[window].T, case.problem.quantizer.size),
    )


def _least_distortion(design: Design | Mapping, case: Case, start: int) -> float:
    """A lower confidence bound from trials, for a window whose distortion cannot be computed."""
    quantized, _, released = _trials(design, case, _BOUNDING_TRIALS)
    distances, horizon = case.problem.quantizer.squared_distances, case.problem.horizon
    spent = distances[quantized, released][start - 1 :][:horizon].sum(axis=0)
    return _least_mean(spent, horizon * distances.max())


def _least_bits(design: Design | Mapping, case: Case, start: int) -> float:
    """The same for the leakage: a guess is counted on some trials, and scored on others.

    For any function T, I[S; Z] ≥ E T(S, Z) − E exp T(S′, Z) + 1 in nats, where S′ is the secret of
    another trial. So it needs no integrated prior.
    """
    _, private, released = _trials(design, case, 3 * _BOUNDING_TRIALS)
    secrets, sent = (each.reshape(3, -1) for each in _sequences(private, released, case, start))
    counts = np.zeros(case.problem.laws[start].pmf.shape)
    np.add.at(counts, (secrets[0], sent[0]), 1)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    ratios = np.clip((counts + 1) / (expected + 1), 1 / _MOST_RATIO, _MOST_RATIO)
    nats = np.log(ratios[secrets[1], sent[1]]) - ratios[secrets[2], sent[1]] + 1
    return _least_mean(nats, float(np.ptp(np.log(ratios)) + np.ptp(ratios))) / log(2)


def _least_mean(samples: Floats, extent: float) -> float:
    return float(samples.mean() - _bernstein(samples.var(keepdims=True), extent, len(samples))[0])


def _bernstein(variance: Floats, extent: float, trials: int = _TRIALS) -> Floats:
    """How far the mean of the trials may stray, for values that span `extent`."""
    return np.sqrt(2 * variance * _LOG_ODDS / trials) + 3 * extent * _LOG_ODDS / trials
