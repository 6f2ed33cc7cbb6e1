import bayes_fdfm as bf
from bayes_fdfm.words import phrases


def test_a_slow_level_is_set_off_by_commas():
    assert phrases(bf.FDFM(1))["dynamics"].endswith("average and follow their own last values")
    slow = bf.FDFM(1, dynamics=bf.AR(1, slow_level=True))
    assert "average, around a level that moves slowly, and follow" in phrases(slow)["dynamics"]


def test_seasons_and_holidays_make_one_list():
    def said(**options):
        return phrases(bf.FDFM(1, mean=bf.MeanCurve(**options)))["seasons"]

    both = ("weekday", "year")
    assert said() == "no seasons"
    assert said(season=both) == "effects of the weekday and the year"
    assert said(season=both, holidays="DE") == "effects of the weekday, the year and holidays"
