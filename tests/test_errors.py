import pytest

from bayes_fdfm.errors import compared


@pytest.mark.parametrize(
    ("ratio", "words"),
    [(0.88, "12% smaller than"), (1.5, "50% larger than"), (0.997, "the same size as")],
)
def test_a_ratio_in_words(ratio, words):
    assert compared(ratio) == words
