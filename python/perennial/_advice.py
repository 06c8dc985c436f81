"""The engine's advice, which names SQL's arguments and the command's flags, in Python's terms."""

import json
import re

from ._options import READER, MeasureOptions

_ARGUMENTS = "|".join(MeasureOptions.__optional_keys__ | {"width", "step", "fdr", "method", "seed"})
_FLAGS = "|".join(name.replace("_", "-") for name in READER)
_TEXT = r"'(?:[^']|'')*'"
_ARGUMENT = rf"\b({_ARGUMENTS}) => ({_TEXT}|INTERVAL '\d+ (?:minutes|days)'|true|false|)(?: to read_edges)?"


def _keyword(match: re.Match[str]) -> str:
    name, value = match.groups()
    if value.startswith("'"):
        value = json.dumps(value[1:-1].replace("''", "'"), ensure_ascii=False)
    elif value.startswith("INTERVAL"):
        count, unit = value.split("'")[1].split()
        value = f"timedelta({unit}={count})"
    else:
        value = value.capitalize()
    return f"{name}={value}"


def in_python(message: str, is_sql: bool) -> str:
    """Drops the flags from a message. Its arguments become keywords, unless the user wrote SQL."""
    message = re.sub(rf" \(--(?:{_FLAGS})\b(?:'[^']*'|[^)])*\)", "", message)
    message = re.sub(
        r"(?<![\w-])--(memory-limit|spill-limit|threads)\b",
        lambda flag: f"{flag[1].replace('-', '_')}= of connect()",
        message,
    )
    message = message.replace("--names the table", "names=")
    if is_sql:
        return message
    message = message.replace(" such as INTERVAL '10 minutes'", "").replace("an INTERVAL", "a timedelta")
    return re.sub(_ARGUMENT, _keyword, message)
