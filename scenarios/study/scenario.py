"""A scenario: a file's settings, checked and resolved into things that can run."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from adversaries.certificates.tally import USUAL_TRIALS
from scenarios.sources.protocol import Source, silence_by_sensor
from scenarios.spec.schema import ScenarioFile
from scenarios.study.choices import AdversaryChoice, MappingChoice
from testbed.designs.kind import FunctionKind
from testbed.designs.problem import Designer
from testbed.errors import InputError
from testbed.model.system import System


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked scenario. `load` makes one, and the `with_` methods add your own parts."""

    origin: str  # the file, for messages
    settings: ScenarioFile
    source: Source
    mappings: tuple[MappingChoice, ...]
    adversaries: tuple[AdversaryChoice, ...]
    swept: dict[str, Any] = field(default_factory=dict)  # the columns that a suite's sweep adds

    def __post_init__(self) -> None:
        _refuse_repeats("mapping", [(each.name, each.schedule) for each in self.mappings])
        _refuse_repeats("adversaries", [(each.name, "") for each in self.adversaries])

    def with_mapping(self, name: str, designer: Designer, *, block: bool = False) -> Self:
        """This scenario with one more mapping: a function of the problem and the budget.

        With `block`, it is held to its budget only on the windows that start a block.
        """
        choice = MappingChoice(name, "custom", FunctionKind(designer, "block" if block else ""))
        return replace(self, mappings=(*self.mappings, choice))

    def with_adversary(self, name: str, adversary: Any) -> Self:
        """This scenario with one more adversary: a scikit-learn classifier, or an `Adversary`."""
        return replace(self, adversaries=(*self.adversaries, AdversaryChoice(name, adversary)))

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def system(self) -> System:
        """The plant with its quantizers, for `integrate_window`, `make_problem` and `simulate`."""
        if self.source.model is None:
            raise InputError(f"{self.origin}: its source has no plant.")
        return self.source.model

    @property
    def starts(self) -> range:
        """The starts of the windows that lie within the run."""
        return self.source.windows.starts

    @property
    def cells(self) -> int:
        """The size of one window's law."""
        per_step = self.source.sensor_quantizer.size * self.source.private_quantizer.size
        return int(per_step**self.settings.horizon)

    @property
    def silence(self) -> float:
        """The silence distortion, averaged over the windows. It needs no window law."""
        return sum(silence_by_sensor(self.source))

    @property
    def budgets(self) -> list[float]:
        """The distinct budgets, with each share turned into a distortion of six digits."""
        silence = self.silence
        numbers = [
            float(f"{float(each[:-1]) / 100 * silence:.6g}") if isinstance(each, str) else each
            for each in self.settings.budgets
        ]
        return list(dict.fromkeys(numbers))

    @property
    def attack_trials(self) -> int:
        """The trials that score an attack; of a log, the most windows."""
        return self.source.attack_trials

    @property
    def certifies(self) -> bool:
        """By default, with a leakage limit, or a model and an adversary on the whole view."""
        settings = self.settings
        if settings.certify is not None or settings.leakage_limit is not None:
            return settings.certify is not False
        return bool(self.source.model and self.adversaries and "whole" in settings.views)

    @property
    def certificate_trials(self) -> int:
        return self.settings.certificate_trials or min(self.settings.trials, USUAL_TRIALS)

    @property
    def attack_windows(self) -> list[int]:
        """By default a block near the middle, and, if a mapping has blocks, a window across two."""
        if self.settings.attack_windows is not None:
            return list(dict.fromkeys(self.settings.attack_windows))
        blocks = self.starts[:: self.settings.horizon]
        middle = blocks[(len(blocks) - 1) // 2]
        across = middle + self.settings.horizon // 2
        in_blocks = any(each.schedule == "block" for each in self.mappings)
        if in_blocks and (further := self.source.further_starts()):
            return [middle, *further]
        return [middle, across] if in_blocks and middle < across <= self.starts[-1] else [middle]


def _refuse_repeats(key: str, names: list[tuple[str, str]]) -> None:
    for position, (name, schedule) in enumerate(names):
        if (name, schedule) in names[:position]:
            raise InputError(f"{key} has {name!r} twice. Give each a name of its own.")
