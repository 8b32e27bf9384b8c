"""Pictures, by Matplotlib. Each function draws on `ax`, or on a new figure, and returns the axes."""

from typing import Any

import numpy as np
from jaxtyping import Float

from .._applications.optimise.optimum import Optimum
from .._complex import Complex, Values, skeleton_of
from .._errors import import_extra
from .._network.network import Network
from .._quantities.resistance import resistance
from .adapters import simplex_table
from .positions import positions

_FAINT = "#c4c8ce"


def plot_complex(
    K: Complex,
    points: Any = None,
    *,
    p: int = 1,
    values: Values | None = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw the simplices of one degree in colour. It costs linear time, besides a layout and the resistances.

    Args:
        K: the complex.
        points: two or three coordinates a vertex: a mapping from label, or an array by position. A longer
            array is indexed by label, as `read_points` needs. By default a layout is computed.
        p: the degree, up to 3.
        values: one for each p-simplex; by default its resistance.
        label: the title of the colour bar.
        ax: Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: p is out of range, or the points or values have the wrong shape.
        ImportError: Matplotlib is not installed.
    """
    if p not in range(4):
        raise ValueError(f"Only simplices of degree 0 to 3 can be drawn, not p={p!r}.")
    if values is None:
        values, label = resistance(Network(K, p)), label or "effective resistance"
    colours = simplex_table(K, p, values=values)["values"].astype(float)
    xyz = positions(K, points)
    ax, corners = _axes(ax, xyz), xyz[skeleton_of(K).vertices(p)]
    if p == 3:  # shrunken, so that those behind show between them
        corners = 0.7 * corners + 0.3 * corners.mean(axis=1, keepdims=True)
        corners, colours = (
            corners[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3, xyz.shape[1]),
            colours.repeat(4),
        )

    style = {"array": colours, "norm": _scale(colours)}
    if p == 0:
        _draw(ax, xyz[skeleton_of(K).vertices(1)], color=_FAINT)
        artist = ax.scatter(*xyz.T, c=colours, norm=style["norm"], zorder=3)
    elif p == 1 and xyz.shape[1] == 3 and K.dim == 2:
        artist = _draw(ax, *_wedges(K, xyz, colours), norm=style["norm"], edgecolor="none", antialiased=False)
    elif p == 1:
        _draw(ax, xyz[skeleton_of(K).vertices(2)] if xyz.shape[1] == 2 else np.zeros((0, 3, 3)), color="#f0f1f3")
        artist = _draw(ax, corners, **style)
    else:
        _draw(ax, xyz[skeleton_of(K).vertices(1)] if xyz.shape[1] == 2 else np.zeros((0, 2, 3)), color=_FAINT, zorder=0)
        artist = _draw(ax, corners, **style, edgecolor="white", linewidth=_line_width(len(corners)) / 5)
    ax.figure.colorbar(artist, ax=ax, shrink=0.7, label=label)
    return ax


def plot_current(K: Complex, current: Values, points: Any = None, *, ax: Any = None) -> Any:
    """Draw a 1-chain as arrows along the edges, coloured by size. It costs linear time, besides a layout.

    Args:
        K: the complex.
        current: one value an edge, positive from its lower label to its higher.
        points: as for `plot_complex`.
        ax: Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: the points or the current have the wrong shape.
        ImportError: Matplotlib is not installed.
    """
    flow = simplex_table(K, 1, current=current)["current"]
    xyz = positions(K, points)
    ax, ends = _axes(ax, xyz), xyz[skeleton_of(K).vertices(1)]
    _draw(ax, ends, color=_FAINT, linewidth=0.6, zorder=1)
    size = np.abs(flow)
    shown = size > 1e-6 * size.max(initial=0)
    arrows = ((ends[:, 1] - ends[:, 0]) * (np.sign(flow) * (0.3 + 0.6 * np.sqrt(size / (size.max() or 1))))[:, None])[
        shown
    ]
    tails = ends[shown].mean(axis=1) - arrows / 2
    if xyz.shape[1] == 2:
        artist = ax.quiver(
            *tails.T, *arrows.T, size[shown], angles="xy", scale_units="xy", scale=1, width=0.006, zorder=2
        )
    else:  # Matplotlib lists the shafts, then the two halves of the heads
        artist = ax.quiver(*tails.T, *arrows.T, array=np.tile(size[shown], 3))
    ax.figure.colorbar(artist, ax=ax, shrink=0.7, label="current")
    return ax


def plot_history(optimum: Optimum, *, ax: Any = None) -> Any:
    """Draw an optimisation's best value at each step, and its certified lower bound if it has one, in linear time.

    Args:
        optimum: the result of `optimise_weights` or `fit_weights`.
        ax: Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ImportError: Matplotlib is not installed.
    """
    ax = ax or _figure().add_subplot()
    history = np.asarray(optimum.history)[: int(optimum.steps)]
    ax.plot(np.arange(1, len(history) + 1), history, marker="." if len(history) < 60 else None, label="best value")
    if np.isfinite(optimum.gap):
        ax.axhline(float(optimum.value - optimum.gap), color="gray", linestyle="--", label="certified lower bound")
    ax.set(xlabel="step", ylabel="objective", yscale="log" if history.max() > 100 * history.min() > 0 else "linear")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False)
    return ax


def _matplotlib(module: str) -> Any:
    return import_extra(f"matplotlib.{module}", "plot")


def _figure() -> Any:
    return _matplotlib("pyplot").figure(layout="constrained")


def _axes(ax: Any, xyz: Float[np.ndarray, "n dimension"]) -> Any:
    solid = xyz.shape[1] == 3
    ax = ax or _figure().add_subplot(projection="3d" if solid else None)
    if solid != (ax.name == "3d"):
        raise ValueError(
            f"The points have {xyz.shape[1]} dimensions, which the axes do not. Use projection='3d' for 3."
        )
    margin = 0.03 * (np.ptp(xyz, axis=0).max() or 1)
    low, high = xyz.min(axis=0) - margin, xyz.max(axis=0) + margin
    ax.set(**{f"{axis}lim": limits for axis, limits in zip("xyz", zip(low, high))})
    if solid:
        ax.set_box_aspect(high - low, zoom=1.05)
    else:
        ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _draw(ax: Any, corners: Float[np.ndarray, "k corners dimension"], array: Any = None, **style: Any) -> Any:
    """Segments or triangles, as one collection."""
    lines, solid = corners.shape[1] == 2, corners.shape[2] == 3
    module = import_extra("mpl_toolkits.mplot3d.art3d", "plot") if solid else _matplotlib("collections")
    kind = getattr(module, f"{'Line' if lines else 'Poly'}{'3D' * solid}Collection")
    collection = kind(corners, array=array, **{"linewidth": _line_width(len(corners))} | style)
    if len(corners):
        ax.add_collection(collection, autolim=False)
    return collection


def _wedges(K: Complex, xyz: np.ndarray, colours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each edge colours a third of each triangle beside it. Lines would show through the surface."""
    triangles, edges = xyz[skeleton_of(K).vertices(2)], skeleton_of(K).faces(2).ravel()
    centres = triangles.mean(axis=1, keepdims=True).repeat(3, axis=0)
    return np.concatenate([xyz[skeleton_of(K).vertices(1)[edges]], centres], axis=1), colours[edges]


def _line_width(count: int) -> float:
    return float(np.clip(30 / np.sqrt(max(count, 1)), 0.3, 2.5))


def _scale(values: Float[np.ndarray, " k"]) -> Any:
    """Logarithmic for wide ranges. Values that differ only by rounding get one colour."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    if high - low <= 1e-6 * abs(high):
        low, high = low - 0.1 * (abs(low) or 1), high + 0.1 * (abs(high) or 1)
    return getattr(_matplotlib("colors"), "LogNorm" if high > 100 * low > 0 else "Normalize")(low, high)
