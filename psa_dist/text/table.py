"""One table, as plain text or as HTML."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Table:
    """Every text is plain, and is escaped on its way into HTML."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        grid = [[printable(cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in grid]
        parts = ([printable(self.title)], lines, [printable(note) for note in self.notes])
        return "\n\n".join("\n".join(part) for part in parts if any(part))

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            inner = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
            return f"<tr>{''.join(inner)}</tr>"

        head = f"<thead>{line('th', self.header)}</thead>" if self.header else ""
        body = "".join(line("td", row) for row in self.rows)
        notes = "<br>".join(map(escape, self.notes))
        # The class keeps MathJax away from dollar signs in users' text.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self.title)}</b></p>'
            f"<table>{head}<tbody>{body}</tbody></table><p><small>{notes}</small></p></div>"
        )


def printable(text: str) -> str:
    """Control characters in a name must not reach a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class Displayed:
    """Shows as its table in a terminal and in a notebook."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
