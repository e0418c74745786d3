"""The keys of a scenario file and of a suite file, with their types and limits."""

from collections.abc import Sequence
from numbers import Real
from typing import Annotated, Any, Literal, TypeVar, cast, get_args

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from testbed.errors import InputError, suggestion
from testbed.views import VIEWS, View

FORMAT = 1
MOST_STEPS = 10_000


def _numbers(value: Any, depth: int = 0) -> Any:
    """A number, or lists of them, as floats."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple) and depth < 2:
        return [_numbers(entry, depth + 1) for entry in value]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"must hold numbers only, but holds {_shown(value)}")
    if not abs(cast(float, value)) < 1e100:
        raise ValueError(f"holds {_shown(value)}, but every entry must be finite, and not NaN")
    return float(value)


def _signal(value: Any) -> Any:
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
        raise ValueError(f'is {_shown(value)}, but must be a number, inf, or a share such as "25%"')
    if not number >= 0:
        raise ValueError(f"is {_shown(value)}, but a budget cannot be negative or NaN")
    return f"{number!r}%" if share else number + 0.0


def _name(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("must be one line of text, and not blank")
    return text


def path_text(text: str) -> str:
    """A path, unless TOML has turned a backslash in it into a control character."""
    if any(character < " " for character in text):
        raise InputError(f"is {_shown(text)}, with a control character. Write / for a backslash")
    return text


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"is {_shown(value)}, but must be a column's name or position")
    return value


def _listed(value: Any) -> Any:
    """One item may stand for a list of one."""
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


Item = TypeVar("Item")
Several = Annotated[list[Item], BeforeValidator(_listed)]
Numbers = Annotated[Any, AfterValidator(_numbers)]
Name = Annotated[str, Field(max_length=200), AfterValidator(_name)]
Column = Annotated[Any, AfterValidator(_column)]
PathText = Annotated[str, AfterValidator(path_text)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class PlantTable(Keys):
    A: Numbers
    B: Numbers = None
    C: Numbers
    private: Numbers
    process_covariance: Numbers
    sensor_covariance: Numbers
    initial_mean: Numbers
    initial_covariance: Numbers
    input: Several[Annotated[Any, AfterValidator(_signal)]] | None = None
    continuous: bool = False
    sample_time: Positive | None = None
    file: PathText | None = None
    model: Any = Field(default=None, exclude=True)


class LogTable(Keys):
    train: PathText
    test: PathText | None = None
    sensors: Annotated[Several[Column], Field(min_length=1)]
    private: Annotated[Several[Column], Field(min_length=1)]
    time: Column | None = None


class QuantizerTable(Keys):
    edges: Numbers = None
    levels: Numbers = None
    count: Annotated[int, Field(ge=1)] | None = None
    label: Name | None = None


class MappingTable(Keys):
    kind: Name
    name: Name | None = None
    schedule: Literal["block", "receding", "sliding"] | None = None
    noise_levels: Annotated[int, Field(ge=1)] | None = None
    tolerance: Positive | None = None
    solver: Literal["interior-point", "cvxpy"] | None = None


class ObserverTable(Keys):
    gain: Numbers = None
    poles: Numbers = None


class Document(Keys):
    format: Literal[1] = 1
    name: Name
    description: str = ""


class ScenarioFile(Document):
    steps: Annotated[int, Field(ge=1, le=MOST_STEPS)] | None = None
    horizon: Annotated[int, Field(ge=1)]
    budgets: Annotated[
        Several[Annotated[Any, AfterValidator(_budget)]], Field(min_length=1, max_length=100)
    ]
    trials: Annotated[int, Field(ge=2, le=10**9)] = 20_000
    seed: int = 0
    integration_tolerance: Positive | None = None
    adversaries: Several[Name] = ["bayes", "logistic"]
    views: Annotated[Several[View], Field(min_length=1)] = list(VIEWS)
    held_views: Several[View] = ["window"]
    attack_windows: Several[int] | None = None
    attack_trials: Annotated[int, Field(ge=2, le=10**7)] | None = None
    particles: Annotated[int, Field(ge=2, le=2**16)] = 256
    plant: PlantTable | None = None
    log: LogTable | None = None
    sensor_quantizer: Several[QuantizerTable]
    private_quantizer: Several[QuantizerTable] = []
    mapping: Annotated[Several[MappingTable], Field(min_length=1)]
    observer: ObserverTable = ObserverTable()


class SuiteFile(Document):
    scenarios: Annotated[Several[PathText], Field(min_length=1)]
    sweep: dict[str, Any] = {}


File = TypeVar("File", bound=Document)


def validated(model: type[File], document: dict[str, Any]) -> File:
    """`document` as a `model`, or one message about its first fault."""
    version = document.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"format is {version}, and this release reads format {FORMAT}. "
            "Upgrade privacy-testbed to open it."
        )
    try:
        return model.model_validate(document)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better message.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(_message(model, first)) from None


def keys_at(model: type[BaseModel], path: Sequence[str | int]) -> list[str]:
    """The keys of the table at `path`, or none if there is no table there."""
    for part in path:
        if isinstance(part, str):
            inner = (
                _table_in(model.model_fields[part].annotation)
                if part in model.model_fields
                else None
            )
            if inner is None:
                return []
            model = inner
    return list(model.model_fields)


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def _message(model: type[BaseModel], fault: ErrorDetails) -> str:
    path, given = fault["loc"], _shown(fault["input"])
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    match fault["type"]:
        case "extra_forbidden" if path == ("plant", "D"):
            return "plant.D is an unknown key. The paper's D is called 'private' here."
        case "extra_forbidden" if path[:-1] and path[-1] in model.model_fields:
            return f"{key} is an unknown key. Move {path[-1]} above the file's first [table]."
        case "extra_forbidden":
            return (
                f"{key} is an unknown key. {suggestion(str(path[-1]), keys_at(model, path[:-1]))}"
            )
        case "missing":
            return f"{key} is missing."
        case "value_error":
            return f"{key} {fault['ctx']['error']}."
        case "model_type" | "dict_type":
            return f"{key} is {given}, but must be a table."
        case "too_short":
            return f"{key} is empty, but needs at least one entry."
        case "too_long" | "string_too_long":
            return f"{key} is too long: the limit is {fault['ctx']['max_length']}."
    return f"{key} is {given}, but {fault['msg'].replace('Input should', 'must')}."


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."
