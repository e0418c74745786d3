import signal
from contextlib import suppress

import pytest
from examples import recording
from sklearn.neural_network import MLPClassifier

from scenarios.execution.tasks import Task, perform


@pytest.fixture(autouse=True)
def handlers():
    """As the command line sets them."""
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, signal.default_int_handler) for number in numbers]
    yield
    for number, handler in zip(numbers, before, strict=True):
        signal.signal(number, handler)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("caught", [KeyboardInterrupt, BaseException])
def test_a_task_that_swallows_an_interrupt_has_no_result(number, caught):
    def stubborn():
        with suppress(caught):
            signal.raise_signal(number)
        return "half done"

    with pytest.raises(KeyboardInterrupt):
        perform(Task.of("stubborn", stubborn))
    assert signal.getsignal(number) is signal.default_int_handler


@pytest.mark.parametrize(
    "interrupt",
    [lambda: signal.raise_signal(signal.SIGINT), lambda: signal.default_int_handler(2, None)],
    ids=["signal", "exception"],
)
def test_an_interrupted_network_stops_at_once_and_is_not_cached(
    command, monkeypatch, tmp_path, interrupt
):
    batches = []

    def backprop(*arguments):
        batches.append(arguments)
        interrupt()

    monkeypatch.setattr(MLPClassifier, "_backprop", backprop)
    recording(200, 1).to_csv("a.csv", index=False)
    recording(200, 2).to_csv("b.csv", index=False)
    files = ["--train", "a.csv", "--test", "b.csv", "--secret", "busy"]
    assert command("attack", *files, "--adversary", "mlp", "--jobs", 1).returncode == 130
    assert len(batches) == 1
    assert not list(tmp_path.rglob("*.npz"))
