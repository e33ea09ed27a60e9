"""Zones that a file names by an abbreviation, as in "Time (EST)"."""

import datetime
import re

import pandas as pd

from ocp.errors import DataError

# Hours ahead of UTC. CST, IST, BST, AST and the like stand for several zones, so they are not here.
_FIXED = {
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
    **{"AEST": 10, "AEDT": 11, "ACST": 9.5, "ACDT": 10.5, "AWST": 8, "NZST": 12, "NZDT": 13, "JST": 9},
    **{"KST": 9, "HKT": 8, "SGT": 8, "PKT": 5, "WIB": 7, "WITA": 8, "MSK": 3, "SAST": 2, "BRT": -3, "UT": 0},
}
# These follow summer time: ET and EPT are EST or EDT.
_PREVAILING = {f"{region}{tail}": f"{region}ST" for region in "ECMP" for tail in ("T", "PT")}
_KNOWN = "|".join([*_FIXED, "CST", "CDT", "IST", "BST", "AST", "ADT", "EPT", "CPT"])
_ANY = rf"(?:{_KNOWN}|[A-Z]{{1,3}}T|[A-Z]{{3}}[SD]T)"
_NAMED = re.compile(
    rf"[\[(] ?({_ANY}(?: ?/ ?{_ANY})*) ?[\])]|(?<![A-Za-z])((?:{_KNOWN})(?:/(?:{_KNOWN}))*)(?![A-Za-z])"
    rf"|[_\[(]((?i:{_KNOWN}))(?![A-Za-z])"
)
# Local time and plain words, and the zones that `zone_named_in` knows.
_PASSED = re.compile(r"LS?T|DST|DT|TT|TEXT|LAST|GMT|[CE]ES?T(/[CE]ES?T)?|WET/WEST")


def zone_abbreviated_in(text: str, given: datetime.tzinfo | None, name: str) -> datetime.tzinfo | None:
    """The clock that an abbreviation in the text stands for; the user's zone settles a doubtful one."""
    if re.search(r"(UTC|GMT) ?[-+]\d|[a-z]/[A-Z][a-z]", text):  # an offset or a region says more
        return None
    found = ("".join(groups).upper().replace(" ", "") for groups in _NAMED.findall(text))
    labels = list(dict.fromkeys(x for both in found if not _PASSED.fullmatch(both) for x in both.split("/")))
    if not labels:
        return None
    seasons = [pd.Timestamp(2025, month, 15, tz=given) for month in (1, 7)] if given else []
    used = {moment.tzname(): moment.utcoffset() for moment in seasons}
    label = labels[0]
    if all(_PREVAILING.get(each, each) in used for each in labels):
        # A clock may stay on standard time all year, but none stays on summer time.
        standard = len(labels) == 1 and used.get(label) == min(used.values())
        return datetime.timezone(used[label]) if standard else given
    if len(labels) == 1 and label in _FIXED:
        return datetime.timezone(datetime.timedelta(hours=_FIXED[label]))
    raise DataError(
        f"{name} gives its times in {'/'.join(labels)!r}, which is not one known offset from UTC"
        f"{f' and is not used in {given}' if given else ''}. Pass a timezone= that uses it, such as "
        "'Asia/Kolkata' for IST or 'America/Chicago' for CST, or write the offset in its place: (UTC+05:30)."
    )
