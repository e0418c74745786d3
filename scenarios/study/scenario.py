"""A scenario: a file's settings, checked and resolved into things that can run."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from adversaries.certificates.estimates import USUAL_TRIALS
from scenarios.sources.protocol import Source, silence_by_sensor
from scenarios.spec.schema import ScenarioFile
from scenarios.study.choices import AdversaryChoice, MappingChoice
from testbed.designs.kind import FunctionKind
from testbed.designs.problem import Designer
from testbed.errors import InputError
from testbed.mappings.mechanisms.mechanism import Mechanism
from testbed.model.system import ModelSystem, System


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked scenario, ready to run.

    `scenarios.load` makes one. It never changes, and the `with_` methods return a copy that has a
    part of your own. Later releases keep `name`, `system`, `budgets` and those methods, and the
    other attributes may change.

    Attributes:
        origin: The file that it came from, as messages name it.
        settings: The file's keys, with their defaults filled in.
        source: The plant or the log that is studied.
        mappings: The mappings to design, each with its name.
        adversaries: The adversaries that attack them, each with its name.
        swept: The values that a suite's sweep gave this scenario, by key.
        changes: The changes with which it was loaded.

    Raises:
        InputError: Two adversaries share a name, or two mappings share a name and a schedule.
    """

    origin: str  # the file, for messages
    settings: ScenarioFile
    source: Source
    mappings: tuple[MappingChoice, ...]
    adversaries: tuple[AdversaryChoice, ...]
    swept: dict[str, Any] = field(default_factory=dict)  # the columns that a suite's sweep adds
    changes: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _refuse_repeats("mapping", [(each.name, each.schedule) for each in self.mappings])
        _refuse_repeats("adversaries", [(each.name, "") for each in self.adversaries])

    def with_mapping(
        self, name: str, designer: Designer | Mechanism, *, block: bool = False
    ) -> Self:
        """Add a mapping of your own, to be designed at each budget and studied like the others.

        Args:
            name: Its name in the tables and the report.
            designer: A function from a `Problem` and a budget to a `Mapping`, a `Design` or a
                `Mechanism`, such as `testbed.at_budget` makes. Or one mechanism for all budgets.
            block: Whether to hold it to its budget only in the windows that start a block, which
                are those at steps 1, 1 + horizon, and so on.

        Returns:
            A new `Scenario`.

        Raises:
            InputError: A mapping with the same schedule has that name already.
        """
        made = (lambda *_: designer) if isinstance(designer, Mechanism) else designer
        choice = MappingChoice(name, "custom", FunctionKind(made, "block" if block else ""))
        return replace(self, mappings=(*self.mappings, choice))

    def with_adversary(self, name: str, adversary: Any) -> Self:
        """Add an adversary of your own, to attack every mapping.

        Args:
            name: Its name in the tables and the report.
            adversary: A scikit-learn classifier, or an `Adversary`.

        Returns:
            A new `Scenario`.

        Raises:
            InputError: An adversary has that name already.
        """
        return replace(self, adversaries=(*self.adversaries, AdversaryChoice(name, adversary)))

    @property
    def name(self) -> str:
        """Its name in the tables, which also names its result folder by default."""
        return self.settings.name

    @property
    def system(self) -> System | ModelSystem:
        """The `System`, for `integrate_window`, `make_problem` and `testbed.simulate`.

        That of a nonlinear model or a loop has no `plant`. It serves all but the first of those,
        and `adversaries.certify`.

        Raises:
            InputError: The scenario studies a log, which has no plant.
        """
        if self.source.model is None:
            raise InputError(f"{self.origin}: its source has no plant.")
        return self.source.model

    @property
    def starts(self) -> range:
        """The starts of the windows that lie within the run."""
        return self.source.run.judged.starts

    @property
    def cells(self) -> int:
        """The number of probabilities in one window's law."""
        per_step = self.source.all_sensors.size * self.source.private_quantizer.size
        return int(per_step**self.settings.horizon)

    @property
    def silence(self) -> float:
        """The distortion of sending the best fixed levels, as a mean over the windows."""
        return sum(silence_by_sensor(self.source))

    @property
    def budgets(self) -> list[float]:
        """The distinct budgets, with each percentage of `silence` turned into a distortion."""
        silence = self.silence
        numbers = [
            float(f"{float(each[:-1]) / 100 * silence:.6g}") if isinstance(each, str) else each
            for each in self.settings.budgets
        ]
        return list(dict.fromkeys(numbers))

    @property
    def attack_trials(self) -> int:
        """The number of trials that score an attack, or on a log the most windows that do."""
        return self.source.attack_trials

    @property
    def certifies(self) -> bool:
        """Whether a run computes certificates.

        Unless the key `certify` says otherwise, it does so if there is a `leakage_limit`, or if a
        plant is attacked on the `whole` view.
        """
        settings = self.settings
        if settings.certify is not None or settings.leakage_limit is not None:
            return settings.certify is not False
        return bool(self.source.model and self.adversaries and "whole" in settings.views)

    @property
    def certificate_trials(self) -> int:
        """The number of simulated runs behind each certificate."""
        return self.settings.certificate_trials or min(self.settings.trials, USUAL_TRIALS)

    @property
    def attack_windows(self) -> list[int]:
        """The first steps of the windows that are attacked.

        By default they are a block near the middle and, if a mapping has blocks, a window across
        two of them.
        """
        if self.settings.attack_windows is not None:
            return list(dict.fromkeys(self.settings.attack_windows))
        return self.source.run.judged.usual_attacks(any(e.in_blocks for e in self.mappings))


def _refuse_repeats(key: str, names: list[tuple[str, str]]) -> None:
    for position, (name, schedule) in enumerate(names):
        if (name, schedule) in names[:position]:
            raise InputError(f"{key} has {name!r} twice. Give each a name of its own.")
