"""The style of a study's figures, for those of single results."""

import io
from typing import Any

from matplotlib.figure import Figure

from rarebench.study.style import COLORS, MARKS, layout, style

__all__ = ["COLORS", "MARKS", "StyledFigure", "layout", "style"]


class StyledFigure(Figure):
    """Keeps its style when it is drawn later, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()
