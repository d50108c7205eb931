"""matplotlib's plot directive, made to see the names that the page's earlier examples define."""

import contextlib
import doctest
import io
import tempfile
import warnings
from pathlib import Path

from matplotlib.sphinxext.plot_directive import PlotDirective, plot_context


class PagePlot(PlotDirective):
    def run(self):
        document = self.state.document
        start = document.get("examples_run_to", 0)
        if start == 0:
            plot_context.clear()
        source, line = self.state_machine.get_source_and_line(self.lineno)
        examples = doctest.DocTestParser().get_examples(Path(source).read_text(encoding="utf-8"))
        run_examples([example for example in examples if start <= example.lineno < line])
        document["examples_run_to"] = line + len(self.block_text.rstrip().splitlines()) - 1
        self.options["context"] = "close-figs"
        return super().run()


def run_examples(examples):
    """Run them for their names alone: the doctest builder checks what they print."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        for example in examples:
            if example.exc_msg is None and not example.options.get(doctest.SKIP):
                exec(example.source, plot_context)


def setup(app):
    app.setup_extension("matplotlib.sphinxext.plot_directive")
    app.add_directive("plot", PagePlot, override=True)
