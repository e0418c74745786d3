from scenarios.execution.progress_bar import progress_bar
from scenarios.execution.tasks import Task, perform
from testbed.progress import report_progress


def test_a_long_task_shows_how_far_it_has_come_while_it_runs():
    with progress_bar("study", shown=True) as bar:

        def work():
            report_progress(0.4)
            bar.show_notes()
            return bar.postfix

        assert perform(bar.watched(Task("a design", work, ()))) == "a design: 40%"
        bar.show_notes()
        assert not bar.postfix
