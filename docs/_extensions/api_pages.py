"""Write a page for each public name, and link every mention of the name to it."""

import doctest
import importlib
import inspect
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
from docutils import nodes
from sphinx import addnodes

_MODULES = ["sklearn_si", "sklearn_si.simulation", "sklearn_si.plotting"]
_PUBLIC = {
    name: getattr(module, name)
    for module in map(importlib.import_module, _MODULES)
    for name in module.__all__
}
_PATHS = {
    name: f"{module}.{name}"
    for module in _MODULES
    for name in importlib.import_module(module).__all__
}


def write_pages(app):
    folder = Path(app.srcdir) / "_api"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, item in _PUBLIC.items():
        path, lines = _PATHS[name], [name, "=" * len(name), ""]
        if name.endswith("Display"):
            _draw_example(item, folder / f"{name}.png")
            lines += [f".. image:: {name}.png", "   :scale: 50", "   :alt: The example below", ""]
        lines.append(f".. auto{'class' if inspect.isclass(item) else 'function'}:: {path}")
        if inspect.isclass(item) and (methods := _own_methods(item)):
            lines.append(f"   :members: {', '.join(methods)}")
        lines += ["", f".. minigallery:: {path}", "   :add-heading: In the gallery"]
        (folder / f"{path}.rst").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _draw_example(display, picture):
    """Save what the example in a Display's docstring draws."""
    plt.switch_backend("agg")
    namespace = {}
    for example in doctest.DocTestParser().get_examples(display.__doc__):
        exec(example.source, namespace)
    plt.savefig(picture, dpi=200)
    plt.close("all")


def _own_methods(cls):
    return [
        name
        for name, method in inspect.getmembers(cls, inspect.isroutine)
        if not name.startswith("_") and method.__module__.partition(".")[0] == "sklearn_si"
    ]


def link_names(app, doctree):
    """Make inline code that starts with a public name a link, unless it is within one."""
    unlinkable = (nodes.reference, nodes.title, addnodes.pending_xref)
    for literal in list(doctree.findall(nodes.literal)):
        path = _PATHS.get(re.match(r"\w*", literal.astext())[0])
        if path and not isinstance(literal.parent, unlinkable):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=path)
            literal.parent.replace(literal, link)
            link += literal


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
