"""Reading a figure as a reader does."""

from matplotlib.figure import Figure


def axes(size=(7, 4.6)):
    return Figure(size).subplots()


def texts(artists):
    return [artist.get_text() for artist in artists]


def points(line):
    return [tuple(point) for point in line.get_xydata().tolist()]


def labelled(artists):
    return {artist.get_label(): artist for artist in artists}


def are_hairlines(*lines):
    """Journals ask for 0.5 points or more, and a guide should be lighter than the data."""
    return all(0.5 <= line.get_linewidth() <= 1 for line in lines)


def outline(band):
    """Return the corners of a shaded band."""
    return {tuple(corner) for corner in band.get_paths()[0].vertices.tolist()}
