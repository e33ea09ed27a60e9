"""The spellings of a date, a time of day and an interval in one cell."""

import datetime
import functools
import re
from typing import Any, NamedTuple

# The starts of months' names in English, German, Dutch, French, Spanish, Portuguese and Italian.
MONTHS = (
    "jan|jän|ene|gen",
    "feb|f[eé]v",
    "m[aä]r|mrz|mrt|maa",
    "apr|a[vb]r",
    "ma[yig]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "se[pt]",
    "o[ckut]t",
    "nov",
    "d[eéi][cz]",
)
# Hours east of Greenwich. Names that several countries use for different zones are left out.
LABELS = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}

_WORD = r"[^\W\d_]{3,10}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|\d{4}年\d\d?月\d\d?日"
    rf"|{_DAY}\.?[-/ ]?{_WORD}[-/ ,]*(?:\d{{4}}|\d\d)|{_WORD}[- ]{_DAY}[-, ]+\d{{4}}"
)
_CLOCK = r"\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?|\d\d? ?[ap]\.?m\.?"
_ZONE = rf"Z|(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?|UTC|GMT|(?:{'|'.join(LABELS)})(?:/[A-Z]+)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,? "
_MOMENT = re.compile(
    rf"(?:{_WEEKDAY})?({_DATE})?(?:(?:^|T|_|,? |, ?| - | at )({_CLOCK})(?: ?Uhr)? ?\(?({_ZONE})?\)?)?", re.I
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[T :]?([0-2]\d):?([0-5]\d):?(\d\d)?(Z|[-+].+)?"
)
_PLAIN = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d)?)(Z|[-+]\d\d:\d\d)?")
_RANGE = re.compile(r" (?:-|to|bis) | ?[–—] ?")
_CLOCK_RANGE = re.compile(r"(\d\d?:\d\d)-(\d\d?:\d\d)")


class Moment(NamedTuple):
    """The parts of a time as they are written; any may be empty."""

    date: str
    clock: str
    zone: str


def text_of(cell: Any) -> str:
    """A spreadsheet's date or time in ISO spelling, and any other cell as text."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, datetime.datetime):
        # Spreadsheets count in fractions of a day, so a filled-down 01:00 may be 00:59:59.997.
        return (cell + datetime.timedelta(milliseconds=500)).replace(microsecond=0).isoformat()
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def moments(text: str) -> tuple[Moment, ...]:
    """One moment, or the two ends of an interval, or nothing if the text is neither."""
    if not 3 <= len(text) <= 100:
        return ()
    if plain := _PLAIN.fullmatch(text):  # the commonest spelling, quickly
        return (Moment(*plain.groups("")),)
    text = " ".join(text.split())
    if pair := _CLOCK_RANGE.fullmatch(text):
        return Moment("", pair[1], ""), Moment("", pair[2], "")
    if one := _moment(text):
        return (one,)
    ends = [_moment(part) for part in _RANGE.split(text)]
    return (ends[0], ends[1]) if len(ends) == 2 and ends[0] and ends[1] else ()


def is_dated(cell: Any) -> bool:
    """Whether the cell holds a date."""
    found = moments(text_of(cell))
    return bool(found and found[0].date)


def year_last(date: str) -> tuple[int, int] | None:
    """The first two numbers of a date such as 01/02/2024, of which either may be the month."""
    match = re.fullmatch(r"(\d\d?)\W+(\d\d?)\W+\d+", date)
    return (int(match[1]), int(match[2])) if match else None


def day_of(date: str, day_first: bool) -> int:
    """Days since 1970. Raises ValueError if there is no such date."""
    numbers = [int(part) for part in re.findall(r"\d+", date)]
    if month := _named_month(date):
        day, year = numbers
    elif year_last(date):
        day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    else:
        year, month, day = numbers
    if year < 100:
        year += 2000 if year < 69 else 1900
    if not 1700 <= year <= 2200:
        raise ValueError
    return (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days


def microseconds_of(clock: str) -> int:
    """The time since midnight, up to 24:00. Raises ValueError if there is no such time."""
    *whole, fraction = [*re.findall(r"\d+", clock), "0", "0", "0", "0"][:4]
    hour, minute, second = map(int, whole)
    if half := re.search("[ap]", clock.lower()):
        if hour > 12:
            raise ValueError
        hour = hour % 12 + 12 * (half[0] == "p")
    seconds = 3600 * hour + 60 * minute + second
    if minute > 59 or second > 59 or seconds > 86400:
        raise ValueError
    return seconds * 10**6 + round(float(f"0.{fraction}") * 1e6)


def offset_of(zone: str) -> float:
    """Seconds east of Greenwich; NaN for none, or for a pair such as CET/CEST."""
    zone = zone.upper()
    if not zone or "/" in zone:
        return float("nan")
    match = re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)
    if not match:
        return 3600.0 * LABELS.get(zone, 0)
    return float(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))


def _moment(text: str) -> Moment | None:
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day} {hour}:{minute}:{second or '00'}{zone}"
    match = _MOMENT.fullmatch(text)
    if not match:
        return None
    found = Moment(*match.groups(""))
    if found.date:
        return None if _named_month(found.date) == 0 else found
    return found if ":" in found.clock or found.clock[-1:].isalpha() else None  # 12.30 alone is a number


@functools.lru_cache(maxsize=1024)
def _named_month(date: str) -> int | None:
    """The month's number; 0 if the word names none, and None if there is no word."""
    words = re.findall(r"[^\W\d_]{3,}", date.lower())
    if not words:
        return None
    return next((number for number, start in enumerate(MONTHS, 1) if re.match(start, words[0])), 0)
