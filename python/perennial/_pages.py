"""The report and the timeline, which show themselves in a notebook."""

import os
from html import escape

from . import _native
from ._engine import Engine
from ._options import Path


class Report:
    """The findings in a stream, and its plot of persistence against frequency."""

    __module__ = "perennial"

    def __init__(self, engine: Engine, report: _native.Report) -> None:
        self._engine, self._report = engine, report

    def html(self) -> str:
        """The report as one page, which needs no other file."""
        with self._engine.listener() as listener:
            return self._report.html(listener)

    def save(self, path: Path) -> None:
        """Saves the page as `.html`, or the plot alone as `.svg` or `.png`."""
        with self._engine.listener() as listener:
            self._report.save(listener, os.fspath(path))

    def __repr__(self) -> str:
        return f"<Report: {self._report.summary()}>"

    def _repr_html_(self) -> str:
        # The frame keeps the page's style and script apart from the notebook's.
        style = "width: 100%; height: 800px; border: 0"
        return f'<div><iframe sandbox="allow-scripts" style="{style}" srcdoc="{escape(self.html())}"></iframe></div>'


class Timeline:
    """When one snippet occurs, drawn with characters."""

    __module__ = "perennial"

    def __init__(self, drawing: str) -> None:
        self._drawing = drawing

    def __repr__(self) -> str:
        return self._drawing

    def _repr_html_(self) -> str:
        return f'<pre style="line-height: 1">{escape(self._drawing)}</pre>'
