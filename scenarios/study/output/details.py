"""The arrays behind the figures: a sample path, the levels released, and pictures of the laws.

Mass points are in the paper's order: the first step changes fastest, and the private sequence
slowest.
"""

import numpy as np

from scenarios.study.designing import Designed, Variant
from scenarios.study.output.log_rows import strongest
from scenarios.study.scenario import Scenario
from scenarios.study.simulating import UNPROTECTED, Simulated
from testbed.arrays import Arrays, Floats
from testbed.designs.problem import Problem
from testbed.mappings.deployment import deploy
from testbed.mappings.mapping import Mapping

_MOST_POINTS = 2**16
_LAW_COURSE_POINTS = 256
_NOISE_COURSE_POINTS = 16
_MOST_CONFUSED_LEVELS = 256


def details(scenario: Scenario, problem: Problem, designed: dict[Variant, Designed]) -> Arrays:
    """The arrays of one scenario. A number in a name is a variant's place in the manifest."""
    first = problem.laws[1]
    starts = sorted({start for each in designed.values() for start in each.starts})
    arrays: Arrays = {
        "law": _mass_points(first.pmf, problem.horizon, _MOST_POINTS),
        "law_starts": np.array(starts),
        "law_course": np.array(
            [_mass_points(problem.laws[k].pmf, problem.horizon, _LAW_COURSE_POINTS) for k in starts]
        ),
    }
    for place, each in enumerate(designed.values()):
        mapping = each.design.mapping
        arrays |= _path(scenario, mapping, place) | _confusion(scenario, mapping, place)
        noise_laws = [each.promise(start).noise_law for start in each.starts]
        ordered = [_reversed(law, problem.horizon) for law in noise_laws if law is not None]
        if len(ordered) == len(noise_laws):
            arrays[f"noise_{place}"] = ordered[0][:_MOST_POINTS]
            arrays[f"noise_starts_{place}"] = np.array(each.starts)
            arrays[f"noise_course_{place}"] = np.array(ordered)[:, :_NOISE_COURSE_POINTS]
        if not each.unpromised and (deployed := deploy(mapping, each.laws[1], 1)):
            arrays[f"joint_{place}"] = _mass_points(deployed.pmf, problem.horizon, _MOST_POINTS)
    return arrays


def attack_details(scenario: Scenario, simulated: Simulated) -> Arrays:
    """An excerpt of a log, with what the strongest attack on each variant saw and believed."""
    if not (shown := scenario.source.shown):
        return {}
    arrays: Arrays = {
        "seen_steps": shown.steps,
        "seen_interval": np.array(shown.interval),
        "seen_readings": shown.readings,
        "seen_secret": shown.secrets,
    }
    for name, variant in [("unprotected", UNPROTECTED), *enumerate(simulated.measurements)]:
        if (best := strongest(simulated, variant)) and (seen := best[0].score.excerpt):
            arrays[f"seen_released_{name}"] = scenario.source.sensor_quantizer.decode(seen.released)
            arrays[f"seen_belief_{name}"] = seen.belief
    return arrays


def _path(scenario: Scenario, mapping: Mapping, place: int) -> Arrays:
    if not scenario.source.excerpts:
        return {}
    sensors, private = scenario.source.sensor_quantizer, scenario.source.private_quantizer
    readings, outputs, released, inputs = scenario.source.sample_path(mapping)
    run = {
        "readings": readings,
        "quantized": sensors.decode(sensors.encode(readings)),
        "private_outputs": outputs,
        "private": private.decode(private.encode(outputs)),
    }
    own = {"released": sensors.decode(released)}
    if scenario.source.feedback:  # Each mapping then has a run of its own.
        own, run = own | run | ({} if inputs is None else {"inputs": inputs}), {}
    return run | {f"{name}_{place}": values for name, values in own.items()}


def _confusion(scenario: Scenario, mapping: Mapping, place: int) -> Arrays:
    """[quantized, released]: how often the mapping sent each level for each."""
    sensors = scenario.source.sensor_quantizer
    if sensors.size > _MOST_CONFUSED_LEVELS:
        return {}
    counts = np.zeros((sensors.size, sensors.size), dtype=np.int64)
    np.add.at(counts, scenario.source.sample_releases(mapping), 1)
    return {"levels": sensors.decode(np.arange(sensors.size)), f"confusion_{place}": counts}


def _reversed(pmf: Floats, horizon: int) -> Floats:
    """The first axis, over sequences, with the order of its steps reversed."""
    size = round(len(pmf) ** (1 / horizon))
    order = np.arange(len(pmf)).reshape([size] * horizon).T.ravel()
    return pmf[order]


def _mass_points(pmf: Floats, horizon: int, most: int) -> Floats:
    rows = _reversed(pmf, horizon)[: -(-most // pmf.shape[1])]
    return _reversed(rows.T, horizon).T.ravel()[:most].astype(np.float32)
