"""How a series is drawn, in the plot and in its legend."""

import html
from functools import lru_cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QBuffer, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QGuiApplication, QImage, QPainter, QPen

from gui.charts.series import Series, Style
from gui.theme import theme

SMOOTH_UP_TO = 600  # points; longer lines are drawn without anti-aliasing, which is many times quicker
BAND_ALPHA = 52
OPEN_BAND = 100  # times its lower edge: a band with no upper limit runs off the top of the plot
_DASHES = {
    "dashes": [4, 3],
    "level": [5, 4],
    "dots": [1, 2.5],
    "moment": [1, 2.5],
    "dashdot": [5, 2.5, 1, 2.5],
}
_KEY_WIDTH, _KEY_HEIGHT, _KEY_SCALE = 20, 10, 2


def make_items(series: Series) -> list[Any]:
    """The item to add to a plot, then any that it is made from."""
    if series.is_rule:
        return [pg.InfiniteLine(angle=0 if series.style == "level" else 90)]
    if series.style == "band":
        edges = [pg.PlotCurveItem(), pg.PlotCurveItem()]
        return [pg.FillBetweenItem(*edges), *edges]
    return [pg.ScatterPlotItem() if series.style in ("points", "crosses") else pg.PlotCurveItem()]


def update_items(items: list[Any], series: Series) -> None:
    colour, smooth = theme().colour(series.colour), len(series.x) <= SMOOTH_UP_TO
    scale = QGuiApplication.primaryScreen().devicePixelRatio()  # a pen's width is in the screen's own pixels
    pen = _pen(colour, series.style, scale * (1.6 if smooth else 1.3))
    if series.is_rule:
        items[0].setPen(pen)
        items[0].setPos(series.y[0] if series.style == "level" else series.x[0])
    elif series.y_high is not None:
        colour.setAlpha(BAND_ALPHA)
        items[0].setBrush(colour)
        known = np.isfinite(series.y)
        unbounded = OPEN_BAND * np.abs(series.y[known]).max(initial=1)
        for edge, y in zip(items[1:], (series.y, np.nan_to_num(series.y_high, nan=unbounded)), strict=True):
            edge.setData(series.x[known], y[known])
    elif series.style in ("points", "crosses"):
        known = np.isfinite(series.y)
        symbol, size = ("o", 5.5) if series.style == "points" else ("x", 8)
        items[0].setData(series.x[known], series.y[known], symbol=symbol, size=size, pen=None, brush=colour)
    else:
        items[0].setData(series.x, series.y, pen=pen, connect="finite", antialias=smooth)


def legend_entry(series: Series) -> str:
    """Rich text that a line break cannot split."""
    key = _key(theme().colour(series.colour).name(), series.style)
    name = html.escape(series.name).replace(" ", "&nbsp;").replace("-", "-&#8288;")
    return f'<img src="data:image/png;base64,{key}" width={_KEY_WIDTH} height={_KEY_HEIGHT}>&nbsp;{name}'


def _pen(colour: QColor, style: Style, width: float) -> QPen:
    pen: QPen = pg.mkPen(colour, width=width, dash=_DASHES.get(style))
    if style in _DASHES:
        pen.setCapStyle(Qt.PenCapStyle.FlatCap)
    return pen


@lru_cache(maxsize=256)
def _key(colour_name: str, style: Style) -> str:
    """A sample of the line or mark, as a PNG in base 64."""
    image = QImage(_KEY_WIDTH * _KEY_SCALE, _KEY_HEIGHT * _KEY_SCALE, QImage.Format.Format_ARGB32)
    image.fill(Qt.GlobalColor.transparent)
    colour, box = QColor(colour_name), QRectF(image.rect())
    mark = QRectF(box.right() - 15, 4, 12, 12)
    with QPainter(image) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(_pen(colour, style, 1.6 * _KEY_SCALE))
        if style == "band":
            colour.setAlpha(BAND_ALPHA + 20)
            painter.fillRect(box, colour)
        elif style == "points":
            painter.setBrush(colour)
            painter.drawEllipse(mark.center(), 4.5, 4.5)
        elif style == "crosses":
            painter.drawLine(mark.topLeft(), mark.bottomRight())
            painter.drawLine(mark.bottomLeft(), mark.topRight())
        elif style == "moment":
            painter.drawLine(QPointF(mark.center().x(), 0), QPointF(mark.center().x(), box.bottom()))
        else:
            painter.drawLine(QPointF(0, box.center().y()), QPointF(box.right(), box.center().y()))
    buffer = QBuffer()
    image.save(buffer, "PNG")  # type: ignore[call-overload]
    return bytes(buffer.data().toBase64().data()).decode()
