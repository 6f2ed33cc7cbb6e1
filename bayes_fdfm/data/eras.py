"""Dates as Japan and Taiwan write them, with the years counted from the start of an era."""

import re
import unicodedata

# The year before each era's first. Taiwan's dates name no era, and have three digits in the year.
_ERAS = {"M": 1867, "T": 1911, "S": 1925, "H": 1988, "R": 2018}
_ERAS |= dict(zip(["明治", "大正", "昭和", "平成", "令和"], _ERAS.values(), strict=True))
_TAIWAN = 1911
_ERA = "|".join(_ERAS)
_NUMBERS = re.compile(rf"(?:({_ERA}) ?(\d\d?)|(1[0-4]\d))[./-](\d\d?)[./-](\d\d?)(?![\d.])")
_WORDS = re.compile(rf"(?:({_ERA}) ?(\d\d?|元)|(1[0-4]\d|\d{{4}}))年(?:(\d\d?)月(?:(\d\d?)日)?)?")


def as_western(text: str) -> str:
    """The text with any such date at its start, as H31.4.30 or 令和元年5月1日, in ISO form."""
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text)
    found = _NUMBERS.match(plain) or _WORDS.match(plain)
    if not found:
        return text
    era, year_of_era, bare_year, month, day = found.groups()
    if era:
        year = _ERAS[era] + int(year_of_era.replace("元", "1"))
    else:
        year = int(bare_year) + (_TAIWAN if len(bare_year) == 3 else 0)
    parts = [f"{int(part):02}" for part in (year, month, day) if part]
    return "-".join(parts) + plain[found.end() :]
