import pytest

from bayes_fdfm.progress import rough_duration, waiting


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (0.2, "under a minute"),
        (80, "about a minute"),
        (95, "about 2 minutes"),
        (1400, "about 20 minutes"),
        (5400, "about 2 hours"),
        (1e6, "about 300 hours"),
    ],
)
def test_durations_are_rounded(seconds, words):
    assert rough_duration(seconds) == words


@pytest.mark.parametrize("is_terminal", [False, True])
@pytest.mark.parametrize("is_shown", [False, True])
def test_a_wait_is_shown_only_on_a_terminal(is_terminal, is_shown, monkeypatch, capsys):
    monkeypatch.setattr("rich.console.Console.is_terminal", is_terminal)
    with waiting("[bold]Fitting", is_shown):
        print("a result")
    printed, notes = capsys.readouterr()
    assert printed == "a result\n"
    assert ("[bold]Fitting" in notes) == (is_terminal and is_shown)
