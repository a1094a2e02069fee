"""Fold away what follows a bold "Solution.", up to the next exercise.

A solution is ordinary text and cells, so it runs with its lesson and reads well in a notebook.
"""

from docutils import nodes


def fold_solutions(app, doctree):
    for paragraph in list(doctree.findall(nodes.paragraph)):
        if _lead_in(paragraph) == "Solution.":
            parent = paragraph.parent
            start = end = parent.index(paragraph)
            while end < len(parent) and not _ends_solution(parent[end]):
                end += 1
            del paragraph[0]
            parent.insert(end, _html("</details>"))
            parent.insert(start, _html('<details class="solution"><summary>Solution</summary>'))


def _lead_in(node):
    is_bold = isinstance(node, nodes.paragraph) and node.children and node[0].tagname == "strong"
    return node[0].astext() if is_bold else ""


def _ends_solution(node):
    # A target opens the downloads at the foot of the page.
    return _lead_in(node).startswith("Exercise") or isinstance(node, nodes.section | nodes.target)


def _html(text):
    return nodes.raw("", text, format="html")


def setup(app):
    app.connect("doctree-read", fold_solutions)
    return {"parallel_read_safe": True}
