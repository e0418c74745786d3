"""The keys of a scenario file and of a suite file, with their types and limits."""

from numbers import Real
from typing import Annotated, Any, Literal, TypeVar, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FieldSerializationInfo,
    field_serializer,
)

from adversaries.certificates.tightening import MOST_PARTICLES
from scenarios.spec.values import is_frame
from testbed.errors import InputError
from testbed.model.nonlinear.simulator import Simulator
from testbed.model.steady_state import MOST_PERIOD
from testbed.simulation.views import VIEWS, View

FORMAT = 1
MOST_STEPS = 10_000
MOST_SIGNALS = 200
"""Of each sort: states, sensors and private outputs."""
MOST_INPUTS = 2_000
_MOST_COUNT = 10**18
"""Far beyond the limits on a window law, which can then be checked in floats and put in words."""


def _numbers(value: Any, depth: int = 0) -> Any:
    """A number, or lists of them, as floats."""
    if isinstance(value, list) and depth < 2:
        return [_numbers(entry, depth + 1) for entry in value]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"must hold numbers only, but holds {shown(value)}")
    if not abs(cast(float, value)) < 1e100:
        raise ValueError(f"holds {shown(value)}, but every entry must be finite, and not NaN")
    return float(value)


def _matrix(value: Any, most: int = MOST_SIGNALS) -> Any:
    rows = _listed(value)
    if (side := max(len(each) for each in (rows, *rows) if isinstance(each, list))) > most:
        raise ValueError(f"has {side:,} rows or columns, and the limit is {most:,}")
    return _numbers(value)


def _poles(value: Any) -> Any:
    """A complex number from Python stands for the pair [real, imaginary]."""
    poles = value if isinstance(value, list) else [value]
    if any(isinstance(pole, complex) for pole in poles):
        value = [[p.real, p.imag] if isinstance(p, complex) else p for p in poles]
    return _numbers(value)


def _signal(value: Any) -> Any:
    if isinstance(value, list | dict):
        raise ValueError(f"holds {shown(value)}, where a number or some text is needed")
    return value if isinstance(value, str) else _numbers(value, depth=2)


def _budget(value: Any) -> Any:
    """A number, or a share such as "25%" which is kept as text."""
    if isinstance(value, str) and value.strip().lower() in {"inf", "∞"}:
        return float("inf")
    share = isinstance(value, str) and value.strip().endswith("%")
    try:
        number = float(value.strip()[:-1]) if share else float(value + 0)
    except (TypeError, ValueError, OverflowError):
        number = None
    if number is None or isinstance(value, bool):
        raise ValueError(f'is {shown(value)}, but must be a number, inf, or a share such as "25%"')
    if not number >= 0:
        raise ValueError(f"is {shown(value)}, but a budget cannot be negative or NaN")
    return f"{number!r}%" if share else number + 0.0


def _name(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("must be one line of text, and not blank")
    return text


def path_text(text: str) -> str:
    """A path, unless TOML has turned a backslash in it into a control character."""
    if any(character < " " for character in text):
        raise InputError(f"is {shown(text)}, with a control character. Write / for a backslash")
    return text


def _table(value: Any) -> Any:
    if isinstance(value, str):
        return path_text(value)
    if isinstance(value, list) and value and all(isinstance(name, str) for name in value):
        return list(map(path_text, value))
    if not is_frame(value):
        raise ValueError(
            f"is {shown(value)}, but must be a file's path or a DataFrame, or a list of paths"
        )
    return value


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"is {shown(value)}, but must be a column's name or position")
    return value


def _simulator(value: Any) -> Any:
    if not isinstance(value, Simulator):
        raise ValueError(f"is {shown(value)}, but must be a testbed.Simulator, given from Python")
    return value


def _listed(value: Any) -> Any:
    """One item may stand for a list of one."""
    return value if isinstance(value, list) else [value]


Item = TypeVar("Item")
Several = Annotated[list[Item], BeforeValidator(_listed)]
Numbers = Annotated[Any, AfterValidator(_numbers)]
Number = Annotated[Any, AfterValidator(lambda value: _numbers(value, depth=2))]
Matrix = Annotated[Any, AfterValidator(_matrix)]
Signals = Annotated[Several[Item], Field(max_length=MOST_SIGNALS)]
Named = Annotated[dict[str, Item], Field(max_length=MOST_INPUTS)]
Input = Annotated[Any, AfterValidator(_signal)]
Name = Annotated[str, Field(max_length=200), AfterValidator(_name)]
Column = Annotated[Any, AfterValidator(_column)]
PathText = Annotated[str, AfterValidator(path_text)]
TableSource = Annotated[Any, AfterValidator(_table)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class PlantTable(Keys):
    A: Matrix
    B: Annotated[Any, AfterValidator(lambda value: _matrix(value, MOST_INPUTS))] = None
    C: Matrix
    private: Matrix
    process_covariance: Numbers
    sensor_covariance: Numbers
    initial_mean: Numbers = None
    initial_covariance: Numbers = None
    input: Annotated[Several[Input], Field(max_length=MOST_INPUTS)] | None = None
    continuous: bool = False
    sample_time: Positive | None = None
    file: PathText | None = None
    model: Any = Field(default=None, exclude=True)


class ModeTable(Keys):
    values: Annotated[list[Number], Field(min_length=2, max_length=MOST_SIGNALS)]
    stay: Annotated[float, Field(ge=0, le=1)] | None = None
    transitions: Matrix = None


class EquationsTable(Keys):
    states: Annotated[Signals[Name], Field(min_length=1)]
    parameters: Named[Number] = {}
    inputs: Named[Input] = {}
    terms: Named[Input] = {}
    next: Signals[Input] | None = None
    rates: Signals[Input] | None = None
    sample_time: Positive | None = None
    modes: Named[ModeTable] = {}
    sensors: Signals[Input]
    private: Signals[Input]
    process_covariance: Numbers
    sensor_covariance: Numbers
    initial_mean: Numbers = None
    initial_covariance: Numbers = None


class ControllerTable(Keys):
    states: Signals[Name] = []
    initial: Numbers = 0.0
    next: Signals[Input] = []
    cost: Input = None


class LogTable(Keys):
    """`LogKeys` checks the keys that say how the tables are read, here and for `apply` alike."""

    train: TableSource
    test: TableSource | None = None
    sensors: Annotated[Signals[Column], Field(min_length=1)]
    private: Annotated[Signals[Column], Field(min_length=1)]
    useful: Any = None
    group: Any = None
    time: Any = None
    missing: Any = None
    where: Any = None
    names: Any = None
    values: Any = None
    interval: Any = None
    counters: Any = None
    excerpt: bool = True

    @field_serializer("train", "test")
    def _named(self, table: Any, about: FieldSerializationInfo) -> str | list[str] | None:
        return f"<{about.field_name} DataFrame>" if is_frame(table) else table


class QuantizerTable(Keys):
    edges: Numbers = None
    levels: Numbers = None
    count: Annotated[int, Field(ge=1, le=_MOST_COUNT)] | None = None
    label: Name | None = None
    weight: Positive | None = None
    mean_tolerance: Annotated[Any, AfterValidator(_signal)] = None
    alarm_above: Number = None
    alarm_below: Number = None
    released: bool | None = None

    @property
    def is_released(self) -> bool:
        return self.released is not False

    @property
    def receiver_keys(self) -> dict[str, Any]:
        """Those that are given of the keys that say what the receiver needs, for `make_axis`."""
        keys = {"mean_tolerance", "alarm_above", "alarm_below"}
        return self.model_dump(include=keys, exclude_none=True)


class MappingTable(Keys):
    """Its other keys are the options that the kind declares."""

    model_config = ConfigDict(extra="allow")

    kind: Name
    name: Name | None = None


class ObserverTable(Keys):
    gain: Numbers = None
    poles: Annotated[Any, AfterValidator(_poles)] = None


class Document(Keys):
    format: Literal[1] = 1
    name: Name
    description: str = ""


class ScenarioFile(Document):
    steps: Annotated[int, Field(ge=1, le=MOST_STEPS)] | None = None
    period: Annotated[int, Field(ge=1, le=MOST_PERIOD)] | None = None
    horizon: Annotated[int, Field(ge=1, le=_MOST_COUNT)]
    budgets: Annotated[
        Several[Annotated[Any, AfterValidator(_budget)]], Field(min_length=1, max_length=100)
    ]
    trials: Annotated[int, Field(ge=2, le=10**9)] = 20_000
    seed: int = 0
    integration_tolerance: Positive | None = None
    # If it is not given, it depends on the source.
    adversaries: Annotated[Several[Name], Field(max_length=100)] = []
    views: Annotated[Several[View], Field(min_length=1)] = list(VIEWS)
    held_views: Several[View] = ["window"]
    attack_windows: Several[int] | None = None
    attack_trials: Annotated[int, Field(ge=2, le=10**7)] | None = None
    particles: Annotated[int, Field(ge=2, le=2**16)] = 256
    certify: bool | None = None
    certificate_trials: Annotated[int, Field(ge=2, le=10**6)] | None = None
    certificate_gap: Positive | None = None
    certificate_particles: Annotated[int, Field(ge=2, le=2**16)] = MOST_PARTICLES
    leakage_limit: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    plant: PlantTable | None = None
    equations: EquationsTable | None = None
    simulator: Annotated[Any, AfterValidator(_simulator)] = None
    controller: ControllerTable | None = None
    log: LogTable | None = None
    sensor_quantizer: Signals[QuantizerTable] = []
    private_quantizer: Signals[QuantizerTable] = []
    mapping: Annotated[Several[MappingTable], Field(min_length=1, max_length=1000)]
    observer: ObserverTable = ObserverTable()

    @field_serializer("simulator")
    def _named(self, simulator: Any) -> str | None:
        return simulator and "<Simulator>"


class SuiteFile(Document):
    scenarios: Annotated[Several[PathText], Field(min_length=1)]
    settings: dict[str, Any] = {}
    sweep: dict[str, Any] = {}


def shown(value: Any) -> str:
    """A value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."
