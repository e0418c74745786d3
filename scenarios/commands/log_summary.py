"""What the commands print about how a log was understood."""

from typing import Any

from testbed.errors import counted
from testbed.io.logs.advice import time_text


def log_details(accounts: dict[str, dict[str, Any]]) -> str:
    """The lines that `testbed check` adds for a log, each after a line break."""
    lines: list[tuple[str, str]] = []
    for role, account in accounts.items():
        shared = role == "test" and account["file"] == accounts["train"]["file"]
        size = f"{counted(account['rows'], 'row')}, {counted(account['windows'], 'window')}"
        part = "its last third"
        if "recordings" in account:
            part, size = "held back", f"{counted(account['recordings'], 'recording')}, {size}"
        lines.append((role, f"{part if shared else account['file']}: {size}"))
        if shared:
            continue
        lines.append(("  time", time_text(account)))
        lines += [("  group", account["group"])] if "group" in account else []
        lines += [
            (f"  {key}", ", ".join(account[key]))
            for key in ("sensors", "counters", "private", "useful")
            if key in account
        ]
        left_out = account["left_out"] | {"not kept by where": account.get("not_selected")}
        if causes := [f"{why}: {count:,}" for why, count in left_out.items() if count]:
            lines.append(("  left out", ", ".join(causes)))
    return "".join(f"\n  {heading:<12}{text}" for heading, text in lines)


def time_notes(manifest: dict[str, Any]) -> str:
    """A line for the time of each log that a result was made from, each after a line break."""
    lines = (
        f"\nTime in {account['file']}: {time_text(account)}."
        for scenario in manifest["scenarios"]
        for files in [scenario.get("log") or scenario.get("table") or {}]
        for account in (files.get("train", {}), files.get("test", {}))
        if "time" in account
    )
    return "".join(dict.fromkeys(lines))
