import pytest

from bayes_fdfm.remedies import Advice, Option, addressing_the_command


@pytest.mark.parametrize(
    ("remedy", "python", "command"),
    [
        (
            Option("persistent", True, "noise"),
            "Noise(persistent=True)",
            "persistent = true under [noise] in the --model file",
        ),
        (
            Option("heavy_tails", True, "dynamics"),
            "heavy_tails=True in the dynamics",
            "heavy_tails = true under [dynamics] in the --model file",
        ),
        (Option("n_factors", 2), "n_factors=2", "--factors 2"),
        (Option("columns", ...), "columns=[...]", "--columns"),
        (Option("missing", [0, 1]), "missing=[0, 1]", "--missing 0 1"),
        (Option("where", {"sex": "F"}), "where={'sex': 'F'}", "--where sex=F"),
        (Option("dayfirst", False), "dayfirst=False", "--monthfirst"),
        (Advice("target_accept", "--target-accept"), "target_accept", "--target-accept"),
    ],
)
def test_python_and_the_command_each_have_their_own_words(remedy, python, command):
    with addressing_the_command():
        assert f"{remedy}" == command
    assert f"{remedy}" == python
