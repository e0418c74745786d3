import pytest

from scenarios.execution.driver import Driver
from scenarios.execution.progress_bar import ProgressBar, progress_bar
from scenarios.execution.tasks import Task, perform
from scenarios.execution.workers import open_workers
from testbed.progress import report_progress


def test_a_long_task_shows_how_far_it_has_come_while_it_runs():
    with progress_bar("study", shown=True) as bar:

        def work():
            report_progress(0.4)
            bar.show_notes()
            return bar.postfix

        assert perform(bar.watched(Task.of("a design", work))) == "a design: 40%"
        bar.show_notes()
        assert not bar.postfix


def test_the_total_stays_put_and_progress_only_grows_as_new_rounds_appear(monkeypatch):
    def study(sizes):
        for size in sizes:
            yield {k: Task.of("a sum", abs, k).cached_if(False) for k in range(size)}

    seen = []
    monkeypatch.setattr(
        ProgressBar, "watched", lambda bar, task: seen.append((bar.n, bar.total)) or task
    )
    with open_workers(1, None) as workers:
        Driver(workers, None, True).finish_all([study([2, 9, 4]), study([5])], "two", [3, 1])
    done, totals = zip(*seen, strict=True)
    assert set(totals) == {2}
    assert list(done) == sorted(done)
    assert done[-1] == pytest.approx(1.8)
