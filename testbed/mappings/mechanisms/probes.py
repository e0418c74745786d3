"""Whether a mechanism draws only from its generator, and keeps all its state in its memory."""

from functools import partial

import numpy as np

from testbed.arrays import Floats
from testbed.errors import InputError, MechanismError
from testbed.mappings.mechanisms.embedded import FlatMechanism
from testbed.mappings.mechanisms.mechanism import Mechanised, Running
from testbed.model.nonlinear.probes import Move, OutsideStateError, check_moves
from testbed.numerics.random_streams import random_stream

PROBED_STEPS, PROBED_TRIALS = 256, 1024
_OUTSIDE = (
    "it keeps state outside its memory, which a particle cannot copy, so any ceiling would be "
    "false. Keep all that a run remembers in its row of the array"
)


def why_no_ceiling(mapping: Mechanised, readings: Floats) -> str:
    """Empty if it may have one. It is tried on `readings[step, run, sensor]`.

    Raises:
        MechanismError: It is not even fit to be simulated.
    """

    def whole_run() -> Floats:
        running = Running(mapping, random_stream(0, "probe"), readings.shape[1])
        return np.array([running.values(k, row.copy()) for k, row in enumerate(readings, start=1)])

    if not np.array_equal(whole_run(), whole_run()):
        raise MechanismError(
            "the mechanism gave two releases for the same readings and the same draws. Draw only "
            "from the generator that it is given, and let initial reset all that it remembers."
        )
    try:
        check_moves(_moves(FlatMechanism.of(mapping, readings[0]), readings), "mechanism")
    except OutsideStateError:
        return _OUTSIDE
    except MechanismError as error:  # It ran before, so it is its rows that could not be moved.
        return f"its memory could not be copied or reordered: {str(error).removesuffix('.')}"
    except InputError as error:
        raise MechanismError(f"the {error}") from None
    return ""


def _moves(flat: FlatMechanism, readings: Floats) -> list[tuple[str, Move, Floats]]:
    def stepped(k: int, random: np.random.Generator, rows: Floats) -> Floats:
        return np.hstack(flat.step(random, rows[:, : flat.width], k, rows[:, flat.width :]))

    random, runs = random_stream(0, "probe"), readings.shape[1]
    moves: list[tuple[str, Move, Floats]] = [
        ("initial", lambda random, rows: flat.initial(random, len(rows)), np.zeros((runs, 0)))
    ]
    memory = flat.initial(random, runs)
    for k, row in enumerate(readings, start=1):
        moves.append(("step", partial(stepped, k), np.hstack([memory, row])))
        memory = flat.step(random, memory, k, row)[1]
    return moves
