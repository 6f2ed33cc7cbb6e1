"""Reading what a picture shows."""

import matplotlib.pyplot as plt
from matplotlib.text import Text


def drawn_words(plot, *arguments, **options):
    """All the text of the figure that this call draws, in lower case."""
    plot(*arguments, **options)
    words = " ".join(text.get_text() for text in plt.gcf().findobj(Text)).lower()
    plt.close("all")
    return words
