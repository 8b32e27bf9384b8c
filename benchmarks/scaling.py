"""Time and memory against size, drawn to docs/scaling.png."""

from pathlib import Path

import jres

from .harness import in_new_process, installed, row, seconds, table
from .sparse import measure_jres, measure_sparsax

SIDES = (100, 178, 316, 562)


def on_grid(side, peer):
    K = jres.grid_complex((side, side))
    return measure_sparsax(K, 1) if peer else measure_jres(K, 1, gradient=False)


def main():
    if not installed("sparsax", "matplotlib"):
        return
    from matplotlib.figure import Figure

    table("Square grids", "vertices", "sparsax", "memory", "jres", "first result", "memory")
    ours, theirs, sizes = [], [], [side**2 for side in SIDES]
    for side in SIDES:
        ours.append(a := in_new_process(on_grid, side, False))
        theirs.append(b := in_new_process(on_grid, side, True))
        row(
            f"{side**2:,}",
            seconds(b["float64"]),
            f"{b['memory']:.1f} GB",
            seconds(a["float64"]),
            seconds(a["first"]),
            f"{a['memory']:.1f} GB",
        )

    figure = Figure((9, 3.4), layout="constrained")
    for ax, key, label in zip(
        figure.subplots(1, 2), ("float64", "memory"), ("seconds", "peak memory of the process (GB)")
    ):
        ax.loglog(sizes, [result[key] for result in ours], "o-", label="jres")
        ax.loglog(sizes, [result[key] for result in theirs], "s-", color="gray", label="sparsax")
        if key == "float64":
            ax.loglog(
                sizes, [result["first"] for result in ours], "o:", color="C0", label="jres with plan and compilation"
            )
        ax.set(xlabel="vertices of a square grid", ylabel=label)
        ax.legend(frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "scaling.png", dpi=110)
