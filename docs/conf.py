"""Sphinx settings. The build needs no network, and the pages stay plain Markdown."""

import importlib
import inspect
import shutil
from pathlib import Path

project = "sklearn_si"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = project
html_show_copyright = False
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

_MODULES = ["sklearn_si", "sklearn_si.simulation", "sklearn_si.plotting"]
_SIDEBAR = {
    "Use": [
        "getting-started",
        "stepwise",
        "pipelines",
        "saliency",
        "own-rule",
        "simulation-and-plots",
        "parallel",
    ],
    "Understand": ["lessons", "method", "guarantees", "coming-from"],
    "Look up": ["api", "benchmarks", "stepwise-experiments", "saliency-benchmarks", "architecture"],
}


def _write_reference(app):
    """Write a page for each public name, with the methods that this package defines."""
    folder = Path(app.srcdir) / "_api"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for module in map(importlib.import_module, _MODULES):
        for name in module.__all__:
            item = getattr(module, name)
            kind = "class" if inspect.isclass(item) else "function"
            lines = [name, "=" * len(name), "", f".. auto{kind}:: {module.__name__}.{name}"]
            if kind == "class" and (methods := _own_methods(item)):
                lines.append(f"   :members: {', '.join(methods)}")
            (folder / f"{module.__name__}.{name}.rst").write_text("\n".join(lines) + "\n")


def _own_methods(cls):
    return [
        name
        for name, method in inspect.getmembers(cls, inspect.isroutine)
        if not name.startswith("_") and method.__module__.partition(".")[0] == project
    ]


def _add_navigation(app, page, source):
    """Append the tables of contents, which a repository's web page would show as raw code."""
    if page == "index":
        for caption, pages in _SIDEBAR.items():
            source[0] += _toctree(":hidden:", f":caption: {caption}", *pages)
    elif page == "api":
        source[0] += _toctree(":glob:", ":maxdepth: 1", "_api/*")


def _toctree(*lines):
    return "\n".join(["", "```{toctree}", *lines, "```", ""])


def setup(app):
    app.connect("builder-inited", _write_reference)
    app.connect("source-read", _add_navigation)
