"""The learning adversaries on any table of secrets and observations."""

import logging
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from adversaries.log_attack import attack_examples
from adversaries.protocol import Examples
from adversaries.registry import LEARNERS
from adversaries.scoring import Score
from scenarios.cache import Cache
from scenarios.driver import Driver
from scenarios.findings import Findings, manifest_entry
from scenarios.labels import holds_numbers, label_codes
from scenarios.publishing import claim, publish
from scenarios.row_accounts import check_apart, left_out_warning, usable_rows
from scenarios.rows import curve_columns, score_columns
from scenarios.tasks import Task, required
from scenarios.workers import open_workers
from testbed.arrays import Floats
from testbed.errors import InputError, counted, suggestion
from testbed.result_folder import ResultFolder
from testbed.results import Results
from testbed.tables import Column, Table, read_table
from testbed.text import file_stem

FEWEST_ROWS = 10
MOST_ENTRIES = 2**25
"""Training rows × classes of the secret: the learners hold arrays of that size."""
_MOST_CATEGORIES = 32


def attack(
    train: str | PathLike[str],
    test: str | PathLike[str],
    secret: Column,
    out: str | PathLike[str] | None = None,
    *,
    observe: Sequence[Column] = (),
    adversaries: Sequence[str] = (),
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
) -> Results:
    """Train learners to guess the column `secret` in `train`, and score them on `test`.

    They see the columns in `observe`, by default all but the secret and the time. `adversaries`
    defaults to all the built-in learners, and `out` to `results/TRAIN-attack`.
    """
    adversaries = [adversaries] if isinstance(adversaries, str) else adversaries
    observe = [observe] if isinstance(observe, str) else observe
    for name in adversaries:
        if name not in LEARNERS:
            raise InputError(f"adversary {name!r} is not a learner. {suggestion(name, LEARNERS)}")
    tables = [read_table(train), read_table(test)]
    columns = _observed(tables, secret, observe)
    examples, accounts, classes = _examples(tables, secret, columns)
    name = Path(train).stem
    warnings = [text for text in map(left_out_warning, accounts) if text]
    for text in warnings:
        logging.getLogger("privacy_testbed").warning("%s", text)

    folder = ResultFolder(Path("results", f"{file_stem(name)}-attack") if out is None else out)
    arguments = (*examples, classes, tables[0].time_column() is not None, seed)
    tasks = {
        each: Task(f"adversary {each!r}", attack_examples, (LEARNERS[each], *arguments))
        for each in adversaries or LEARNERS
    }
    with open_workers(jobs, None) as workers:
        claim(folder, "attack")
        driver = Driver(workers, Cache(folder.cache), progress)
        scores: dict[str, Score] = driver.finish(required(tasks), name)
        table = dict(zip(("train", "test"), accounts, strict=True)) | {
            "secret": tables[0].name(secret),
            "observations": [tables[0].name(column) for column in columns],
            "secrets": classes,
            "adversaries": list(scores),
        }
        findings = Findings(
            manifest_entry(name, table=table, warnings=warnings), _rows(name, scores)
        )
        heading = {"name": name, "description": "", "command": "attack", "seed": seed}
        return publish(folder, heading, [findings], driver, with_report=True)


def _rows(name: str, scores: dict[str, Score]) -> dict[str, list[dict[str, Any]]]:
    keys = {adversary: {"scenario": name, "adversary": adversary} for adversary in scores}
    return {
        "attacks": [keys[a] | score_columns(score, score.learned) for a, score in scores.items()],
        "curves": [
            keys[a] | point for a, score in scores.items() for point in curve_columns(score)
        ],
    }


def _observed(tables: list[Table], secret: Column, observe: Sequence[Column]) -> list[str]:
    """The names of the observed columns, by which they are found in both tables."""
    train, test = tables
    hidden = train.name(secret)
    if train.has_header != test.has_header:
        raise InputError(f"{train.path} and {test.path} must both have a header, or neither.")
    if test.index(hidden) != test.index(secret):
        raise InputError(
            f"{test.path}: column {secret} is {test.name(secret)!r}, but in {train.path} it is "
            f"{hidden!r}. Give the secret by its name."
        )
    if len(set(train.names)) < len(train.names) and not observe:
        raise InputError(f"{train.path}: two columns have one name. Give each its own.")
    if observe:
        columns = list(dict.fromkeys(map(train.name, observe)))
    else:
        unseen = (hidden, train.time_column())
        columns = [name for name in train.names if name not in unseen]
    if hidden in columns or not columns:
        raise InputError(f"{train.path}: the observations must be columns other than the secret.")
    return columns


def _examples(
    tables: list[Table], secret: Column, columns: list[str]
) -> tuple[list[Examples], list[dict[str, Any]], int]:
    """The usable rows of both tables, their accounts, and the number of secrets."""
    secrets, labels = label_codes(tables, secret)
    if len(tables[0]) * len(labels) > MOST_ENTRIES:
        raise InputError(
            f"{tables[0].path}: {len(tables[0]):,} rows × {len(labels):,} classes pass the limit "
            f"of {MOST_ENTRIES:,}. Use fewer rows, or group the secret's values."
        )
    features = [_features(tables, column) for column in columns]
    kept, accounts = [], []
    for i, table in enumerate(tables):
        values = np.column_stack([secrets[i], *(each[i] for each in features)])
        usable, account = usable_rows(table, values)
        if len(usable) < FEWEST_ROWS:
            raise InputError(
                f"{table.path}: it has {counted(len(usable), 'complete row')}, and at least "
                f"{FEWEST_ROWS} are needed."
            )
        kept.append(values[usable])
        accounts.append(account)
    check_apart(kept[0], kept[1], None)
    _check_learnable(tables, secret, [each[:, 0] for each in kept], labels)
    return [Examples(each[:, 1:], each[:, 0].astype(int)) for each in kept], accounts, len(labels)


def _check_learnable(
    tables: list[Table], secret: Column, codes: list[Floats], labels: list[str]
) -> None:
    place = f"{tables[0].path}: column {tables[0].name(secret)!r}"
    if np.ptp(codes[0]) == 0:
        raise InputError(f"{place} has one value only, so there is nothing to learn.")
    unknown = codes[1][~np.isin(codes[1], codes[0])]
    if 2 * len(unknown) > len(codes[1]):
        raise InputError(
            f"{place} never has the secret of {len(unknown):,} of the {len(codes[1]):,} rows in "
            f"{tables[1].path}, such as {labels[int(unknown[0])]!r}. Use the same labels in both, "
            "and group a continuous secret into classes."
        )


def _features(tables: list[Table], name: str) -> list[Floats]:
    """A column of each table as numbers, or as a 0 or 1 for each of its few labels."""
    if holds_numbers(tables, name):
        return [table.numbers(name) for table in tables]
    codes, labels = label_codes(tables, name)
    if len(labels) > _MOST_CATEGORIES:
        raise InputError(
            f"{tables[0].path}: column {name!r} holds {len(labels):,} different texts, and the "
            f"limit for an observation is {_MOST_CATEGORIES}. Name the others with --observe."
        )
    return [
        np.where(np.isnan(each)[:, None], np.nan, each[:, None] == np.arange(len(labels)))
        for each in codes
    ]
