import re
from dataclasses import dataclass

import pytest
from examples import small, write_toml

import scenarios
from testbed import InputError, Kind, identity, load_mapping, option


def test_a_plug_ins_options_reach_it_and_can_be_swept(plugins, tmp_path):
    coin = {"kind": "coin", "chance": 0.5, "level": "highest"}
    write_toml(tmp_path / "s.toml", small(mapping=[coin, {"kind": "dropout"}]))
    suite = {"scenarios": [str(tmp_path / "s.toml")], "sweep": {"mapping.chance": [0.25, 1]}}
    results = scenarios.design(suite, tmp_path / "out", jobs=1)
    files = [entry["variants"][0]["file"] for entry in results.manifest["scenarios"]]
    tables = [load_mapping(results.folder / file).channels[0].probability for file in files]
    assert [table[0, 0, -1] for table in tables] == [0.25, 1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "coin"}, "chance is missing."),
        ({"kind": "coin", "chance": 2}, "chance is 2, but must be less than or equal to 1."),
        ({"kind": "coin", "chance": "a"}, "chance is 'a', but must be a valid number."),
        ({"kind": "coin", "chanse": 1}, "chanse is an unknown key. Did you mean 'chance'?"),
        ({"kind": "coin", "chance": 1, "level": "low"}, "level is 'low', but must be 'lowest' or"),
        ({"kind": "coin", "chance": 1, "tolerance": 1}, "tolerance does not apply to the kind"),
        ({"kind": "causal", "tolerance": 0}, "tolerance is 0, but must be greater than 0."),
        ({"kind": "causal", "tolerance": float("inf")}, "tolerance is inf, but must be a finite"),
        ({"kind": "causal", "schedule": "sliding"}, "schedule is 'sliding', but a causal mapping"),
        ({"kind": "causal", "seed": 1}, "seed is an unknown key. Move seed above"),
        ({"kind": "hold_last", "schedule": "x"}, "schedule is 'x', but must be 'block', "),
        ({"kind": "hold_last", "chance": 1}, "chance is an unknown key."),
    ],
)
def test_plug_ins_and_built_in_kinds_are_validated_alike(plugins, table, message):
    with pytest.raises(InputError, match=re.escape(f"mapping[1].{message}")):
        scenarios.load(small(mapping=[table]))


def test_a_plug_in_states_its_own_size_limit(plugins):
    with pytest.raises(InputError, match="stops at horizon 2"):
        scenarios.load(small(mapping=[{"kind": "coin", "chance": 1}], horizon=3))


def test_a_bare_function_and_causal_still_take_a_block_schedule(plugins):
    tables = [{"kind": kind, "schedule": "block"} for kind in ("hold_last", "causal")]
    assert [each.schedule for each in scenarios.load(small(mapping=tables)).mappings] == [
        "block"
    ] * 2


def test_every_kind_is_listed_with_its_options(plugins, command):
    lines = [" ".join(line.split()) for line in command("kinds").stdout.splitlines()]
    assert "tolerance = 0.0002 The gap to prove, in bits." in lines
    assert lines[lines.index("coin Now and then sends one fixed level.") + 1 :][:2] == [
        "chance = required How often.",
        'level = "lowest" Which level.',
    ]


@dataclass(frozen=True)
class Careless(Kind):
    pair: tuple[int, ...] = option("Two numbers.", (1, 2))

    def check(self, levels, private_levels, horizon):
        if self.pair == (0, 1):
            raise ValueError("too big")

    def warnings(self, design, problem):
        return [f"has {1 / self.pair[0]}"]

    def __call__(self, problem, budget):
        return identity(problem)


class Undecorated(Careless):
    more: int = option("Not a field.", 1)


@pytest.mark.parametrize(
    ("declared", "pair", "message"),
    [
        (Careless, [0, 1], "kind 'mine' failed: ValueError: too big"),
        (Careless, [0, 2], "mapping 'mine' at budget 0.5: ZeroDivisionError"),
        (Undecorated, [1], "must be a @dataclass"),
    ],
)
def test_a_fault_in_a_plug_in_is_one_clear_line(monkeypatch, tmp_path, declared, pair, message):
    monkeypatch.setattr("scenarios.spec.options.find_kind", lambda name: declared)
    with pytest.raises(InputError, match=message):
        scenarios.design(small(mapping=[{"kind": "mine", "pair": pair}]), tmp_path, jobs=1)
