"""The reference is made from docstrings, which must match the code and have examples that run."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest

REFERENCE = Path(__file__).parents[1] / "docs" / "reference"
MODULES = [
    "testbed",
    "adversaries",
    "reports",
    "scenarios",
    "testbed.invariants",
    "testbed.strategies",
]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(import_module, MODULES)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
CLASSES = {name: each for name, each in PUBLIC.items() if inspect.isclass(each)}
MEMBERS = {
    f"{owner}.{name}": getattr(each, name)
    for owner, each in CLASSES.items()
    for name, member in vars(each).items()
    if (name == "__call__" or not name.startswith("_"))
    and (inspect.isroutine(member) or isinstance(member, property))
}
PROPERTIES = {
    n: each for n, each in MEMBERS.items() if isinstance(each, property | cached_property)
}
FUNCTIONS = {n: each for n, each in (PUBLIC | MEMBERS).items() if n not in CLASSES | PROPERTIES}
WITH_EXAMPLES = {n: each for n, each in (PUBLIC | MEMBERS).items() if ">>>" in (each.__doc__ or "")}


def entries(documented, heading):
    """The names that are described under a heading of its docstring, in order."""
    section = re.search(rf"^{heading}:\n((?: .*\n?)+)", inspect.getdoc(documented), re.MULTILINE)
    return re.findall(r"^    (\w+): \S", section[1], re.MULTILINE) if section else []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_arguments_and_result(name):
    function = FUNCTIONS[name]
    text, signature = inspect.getdoc(function) or "", inspect.signature(function)
    assert len(text.splitlines()) > 1
    assert entries(function, "Args") == [each for each in signature.parameters if each != "self"]
    returns = signature.return_annotation not in (None, "None")
    assert bool(re.search(r"^(Returns|Yields):$", text, re.MULTILINE)) == returns


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_documents_its_fields_or_arguments(name):
    record = CLASSES[name]
    assert len((record.__doc__ or "").strip().splitlines()) > 1
    if dataclasses.is_dataclass(record):
        assert entries(record, "Attributes") == [each.name for each in dataclasses.fields(record)]
    elif "__init__" in vars(record) and not getattr(record, "_is_protocol", False):
        assert entries(record, "Args") == list(inspect.signature(record).parameters)


def test_every_property_has_a_docstring():
    assert [name for name, each in PROPERTIES.items() if not each.__doc__] == []


def test_the_reference_lists_every_public_name_once():
    listed = []
    for page in REFERENCE.glob("*.rst"):
        text = page.read_text("utf-8")
        (module,) = re.findall(r"^\.\. module:: (\S+)", text, re.MULTILINE)
        listed += [
            f"{module}.{n}" for n in re.findall(r"^\.\. auto\w+:: (\w+)", text, re.MULTILINE)
        ]
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name].__doc__, {}, name, None, 0)
    report = []
    failed, _ = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not failed, "".join(report)
