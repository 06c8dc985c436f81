"""Some rows as a table of text or of HTML."""

from collections.abc import Sequence
from html import escape

Row = Sequence[str | None]
# A cell is cut after this many characters. It is a round value.
MAX_CHARACTERS = 200


def _shown(cell: str | None) -> str:
    text = "NULL" if cell is None else cell if len(cell) <= MAX_CHARACTERS else cell[:MAX_CHARACTERS] + "…"
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def as_text(names: Row, rows: Sequence[Row], footer: str) -> str:
    table = [[_shown(cell) for cell in row] for row in (names, *rows)]
    widths = [max(map(len, column)) for column in zip(*table)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    return "\n".join([*lines, footer])


def as_html(names: Row, rows: Sequence[Row], footer: str) -> str:
    def line(tag: str, cells: Row) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(_shown(cell))}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    # These classes keep a notebook from taking text between dollar signs for a formula.
    table = (
        f'<table class="tex2jax_ignore mathjax_ignore"><thead>{line("th", names)}</thead><tbody>{body}</tbody></table>'
    )
    return f"{table}<p>{footer}</p>"
