"""Reading summaries and reports as a user does."""

import html
import re


def facts(summary):
    """Return a summary's labelled lines, with wrapped ones joined."""
    joined = re.sub(r"\n {3,}", " ", summary)
    return dict(re.findall(r"^(\S.*?) {2,}(\S.*)$", joined, re.MULTILINE))


def row_of(page, label):
    """Return the cells of the first table row with this heading."""
    heading = re.escape(html.escape(label))
    cells = re.search(f'<th scope="row">\u2003?{heading}</th>(.*?)</tr>', page)[1]
    return [html.unescape(cell) for cell in re.findall("<td>(.*?)</td>", cells)]
