"""All that a report says or does differently from one source to another."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class HeldBack:
    """Data that no design saw, on which keeping the budget is a promise of its own."""

    name: str
    too_little: str  # why an excess on it may prove nothing


@dataclass(frozen=True)
class SourceProfile:
    """What a source supports, and its words. The defaults fit any source that is simulated.

    A phrase with braces is filled in by `str.format`, and need not use what it is offered.
    """

    key: str = ""  # under which a manifest entry lists its files, and the settings its columns
    held_back: HeldBack | None = None
    has_mappings: bool = True  # An attack on a table has none.
    has_integration_error: bool = True
    feedback: bool = False  # whether the releases move the plant, so that each has its own laws
    no_promises: str = ""  # why it has no designed or deployed values
    starts_are_phases: bool = False  # whether a start stands for all windows at a place in a block
    no_ceiling: str = ""  # why it can have no certificates
    why_no_ceiling: str = "No ceiling was computed"  # the same in short, for any run that has none

    # Where the designed and deployed values come from.
    first_law: str = "Window 1"
    scope: str = "{windows}"
    basis: str = "mean"
    verdict_basis: str = ""
    verdict_note: str = " Verdicts count all of a mapping's own windows."
    budget_kept: str = "in every window{blocks}"
    budget_broken: str = ""
    share_broken: str = " in {violated} of {windows}"

    # Where the measurements come from.
    measured_on: str = "the simulation"
    measured_key: str = "measured"
    sample_path: str = "One simulated run"
    test_role: str = "Test"
    summary_note: str = ""

    # Where the attacks were made.
    attacked: str = "{windows}"
    attacked_only: str = "the attacked windows only"
    attack_place: str = "in window {start}"
    raw_attack_place: str = "In window {start}, which alone leaks {bits} bits,"
    panel_place: str = "window {start}{across}"
    failed_attack: str = "did not clearly learn anything even against no mapping"
    views_of: str = ""
    views_note: str = ""  # offered the `width` of a user's arrays
    score_note: str = "belongs to one window: compare it with the value beside it, not with a mean"

    # How one window is told from the others.
    start_note: str = ", start {start}"
    in_window: str = " in window {start}"

    def across(self, start: int) -> str:
        """What to add to a phrase that does not tell one phase from another."""
        later = self.starts_are_phases and start > 1
        return f", in the windows at start {start} of a block" if later else ""


_SIMULATED = SourceProfile()
_LOG = SourceProfile(
    key="log",
    held_back=HeldBack("held-back log", "The log is too short to tell that from chance."),
    has_integration_error=False,
    starts_are_phases=True,
    no_ceiling=(
        "A log has no model, and so no ceiling. An attack's score is only a lower bound: the "
        "stream may leak more."
    ),
    why_no_ceiling="A log has no model, and so no ceiling: mappings are ranked by attacks",
    first_law="Training log",
    scope="on the training log",
    basis="training log",
    verdict_basis="training log",
    verdict_note="",
    budget_kept="on the training log",
    budget_broken=" on the training log",
    share_broken="",
    measured_on="the held-back log",
    measured_key="held-back log",
    sample_path="A stretch of the held-back log",
    test_role="Held-back",
    summary_note="Of a log, only the measured distortion and the attack come from held-back rows.",
    attacked="the held-back log",
    attacked_only="the held-back log",
    attack_place="on the held-back log",
    raw_attack_place="On the held-back log,",
    panel_place="held-back log{across}",
    views_of=" of the held-back log",
    views_note=(
        "Each mapping is run over the whole log, several times with fresh noise, and the built-in "
        "adversaries read those releases. An adversary or classifier of your own is shown an "
        "array {width} steps wide around the window on the whole view, and the part of it up to "
        "the window's end on the past view."
    ),
    score_note="comes from the held-back log",
    start_note="",
    in_window="",
)
_TABLE = SourceProfile(
    key="table", has_mappings=False, failed_attack="did no better than its control"
)
_LOOP = SourceProfile(
    feedback=True,
    no_promises=(
        "Designed and deployed values are left out: a design's promises are for the law that it "
        "was given, and in a loop the mapping changes that law."
    ),
    first_law="Window 1, with no mapping",
)
_PROFILES = (_LOG, _TABLE)


def source_profile(entry: dict[str, Any]) -> SourceProfile:
    """The profile of a manifest entry. A source with none of its own is taken to be simulated."""
    if entry.get("resolved", {}).get("feedback"):
        return _LOOP
    keys = {*entry, *entry.get("settings", {})}
    return next((each for each in _PROFILES if each.key in keys), _SIMULATED)
