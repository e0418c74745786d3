"""How to run again what a manifest records, and what its data came from."""

import json
import shlex
from dataclasses import dataclass
from typing import Any

from reports.outcome import Outcome
from reports.wording import Finding, listed, number
from testbed.errors import counted

_FLAGS = {"trials", "seed"}


@dataclass(frozen=True)
class Listing:
    """Text to show exactly as it is."""

    title: str
    text: str
    folded: bool = False


def reproduction(manifest: dict[str, Any], outcome: Outcome | None) -> list[Finding | Listing]:
    """The command and the versions, and for one scenario its seed and settings."""
    parts: list[Finding | Listing] = [_command(manifest)]
    settings = outcome.settings if outcome else {}
    if (seed := settings.get("seed", manifest.get("seed"))) is not None:
        parts.append(Finding(f"The seed is {seed}."))
    versions = ", ".join(" ".join(pair) for pair in manifest.get("versions", {}).items())
    if versions:
        parts.append(Finding(f"Versions: {versions}."))
    for title, content in (("Changes", manifest.get("changes")), ("Settings", settings)):
        if content:
            lines = (f"{key} = {json.dumps(v, ensure_ascii=False)}" for key, v in content.items())
            parts.append(Listing(title, "\n".join(lines), folded=title == "Settings"))
    return parts


def data_findings(outcome: Outcome) -> list[Finding]:
    """The files that were read and the rows left out of them, or the accuracy of the integrals."""
    source, read = outcome.source, outcome.data
    roles = {"train": "Training", "test": source.test_role}
    found = [_file(role, read[key]) for key, role in roles.items() if key in read]
    if not source.has_mappings:
        text = (
            f"The secret is {read['secret']}, with {counted(read['secrets'], 'value')}. "
            f"The adversaries see {listed(read['observations'], most=30)}."
        )
        if left_out := [f"{n} ({why})" for n, why in read.get("columns_left_out", {}).items()]:
            text += f" Left out: {listed(left_out, most=30)}."
        found.append(Finding(text))
    elif (
        source.has_integration_error and (error := outcome.windows["integration_error"].max()) >= 0
    ):
        text = f"The estimated integration error of a window law is at most {number(error, 2)}."
        if outcome.law_runs:
            text = (
                f"Each window law is counted from {counted(outcome.law_runs, 'run')}, with an "
                f"estimated error of at most {number(error, 2)}."
            )
        found.append(Finding(text))
    return found


def _file(role: str, file: dict[str, Any]) -> Finding:
    text = f"{role} data: {file['file']}, {counted(file['rows'], 'row')}"
    if "windows" in file:
        text += f", {counted(file['windows'], 'window')}"
    left_out = [f"{count:,} ({why})" for why, count in file.get("left_out", {}).items() if count]
    if not left_out:
        return Finding(f"{text}.")
    return Finding(f"{text}. Left out: {listed(left_out)}.", "caution")


def _command(manifest: dict[str, Any]) -> Finding | Listing:
    command, origin = manifest.get("command", "run"), manifest.get("source")
    changes = manifest.get("changes") or {}
    title = "From the folder in which the run was started"
    if command == "attack":
        table = manifest["scenarios"][0]["table"]
        words = ["--train", table["train"]["file"], "--test", table["test"]["file"]]
        words += ["--secret", table["secret"], "--out", "results/attack"]
        for flag, key in (("--observe", "observations"), ("--adversary", "adversaries")):
            words += [word for name in table.get(key, []) for word in (flag, name)]
        words += ["--seed", manifest["seed"]] if manifest.get("seed") else []
        return Listing(title, shlex.join(["testbed", "attack", *map(str, words)]))
    if origin is None:
        return Finding(
            f"This run was started from Python, with no file. Pass its settings, which are in "
            f"manifest.json, to scenarios.{command}."
        )
    if changes.keys() - (_FLAGS if command == "run" else set()):
        call = f"import scenarios; scenarios.{command}({origin!r}, changes={changes!r})"
        return Listing(f"{title}, in Python", call)
    flags = [word for key, value in changes.items() for word in (f"--{key}", str(value))]
    return Listing(title, shlex.join(["testbed", command, path_argument(origin), *flags]))


def path_argument(path: str) -> str:
    """A path in a form that a command cannot take for a flag."""
    return f"./{path}" if path.startswith("-") else path
