"""Writes the rows of `make bench` as Markdown, as CSV and as a figure."""

from dataclasses import asdict

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rarebench.study.style import COLORS, layout, style

HEADER = ("case", "rarebench", "yardstick", "its cost", "result", "target")


def write(sections, remarks, folder):
    """`sections` has the rows under each title. Returns the Markdown."""
    folder.mkdir(parents=True, exist_ok=True)
    text = "\n\n".join([" ".join(remarks), *map(_section, sections, sections.values())]) + "\n"
    (folder / "bench.md").write_text(text, "utf-8")
    records = [
        {"section": title, **asdict(row), "figure": row.figure, "met": row.is_met}
        for title, rows in sections.items()
        for row in rows
    ]
    pd.DataFrame(records).to_csv(folder / "bench.csv", index=False)
    (folder / "bench.png").unlink(missing_ok=True)
    aimed = {title: [row for row in rows if _target(row)] for title, rows in sections.items()}
    if aimed := {title: rows for title, rows in aimed.items() if rows}:
        with style():
            _figure(aimed).savefig(folder / "bench.png", dpi=130)
    return text


def _section(title, rows):
    lines = [HEADER, ["---"] * len(HEADER), *map(_cells, rows)]
    if not any(row.yardstick for row in rows):
        lines = [[*line[:2], line[-1]] for line in lines]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    notes = "\n".join(f"- *{row.case}*: {row.note}" for row in rows if row.note)
    return "\n\n".join(filter(None, [f"### {title}", table, notes]))


def _cells(row):
    ours, target = f"{_number(row.ours)} {row.unit}", _target(row)
    if target:
        target += ": met" if row.is_met else ": **missed**"
    if row.theirs is None:
        return row.case, ours, "", "", "", target
    return row.case, ours, row.yardstick, f"{_number(row.theirs)} {row.unit}", _result(row), target


def _number(value):
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}"


def _result(row):
    if row.theirs is None:
        return f"{_number(row.ours)} {row.unit}"
    error = "" if row.error is None else f" ± {row.error * row.figure:.2f}"
    return f"{row.figure:.2f}{error} × {'as fast' if row.at_most is None else 'the cost'}"


def _target(row):
    if row.at_least is not None:
        return f"≥ {row.at_least:g}"
    return "" if row.at_most is None else f"≤ {row.at_most:g}"


def _margin(row):
    """Above 1 where the target is met."""
    return row.at_most / row.figure if row.at_least is None else row.figure / row.at_least


def _figure(sections):
    """Targets of every kind share an axis: the factor by which each is beaten or missed."""
    counts = [len(rows) for rows in sections.values()]
    height = 0.9 + 0.26 * sum(counts) + 0.35 * len(counts)
    figure = Figure((11, height), layout=layout())
    panels = figure.subplots(len(counts), sharex=True, squeeze=False, height_ratios=counts)[:, 0]
    for axes, (title, rows) in zip(panels, sections.items(), strict=True):
        places, margins = range(len(rows)), [_margin(row) for row in rows]
        colors = [COLORS[0 if row.is_met else 1] for row in rows]
        axes.barh(places, [margin - 1 for margin in margins], 0.65, left=1, color=colors)
        for place, margin, row in zip(places, margins, rows, strict=True):
            if row.error:
                axes.errorbar(margin, place, xerr=margin * row.error, color="0.15", capsize=2)
        axes.axvline(1, color="0.15", linewidth=1)
        names = [f"{row.case}; vs {row.yardstick}" if row.yardstick else row.case for row in rows]
        axes.set_yticks(places, names)
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.grid(False, axis="y")
        axes.set_title(title, loc="left", fontweight="bold")
        results = axes.secondary_yaxis("right")
        results.set_ticks(places, [f"{_result(row)}  (target {_target(row)})" for row in rows])
        results.spines["right"].set_visible(False)
        for side in (axes, results):
            side.tick_params(axis="y", length=0)

    ends = [_margin(row) * (1 + (row.error or 0)) for rows in sections.values() for row in rows]
    low, high = min(*ends, 1) / 1.3, max(*ends, 2) * 1.1
    axes.set_xscale("log", base=2)
    axes.set(xlim=(low, high), xlabel="margin over the target (a factor; right is better)")
    axes.xaxis.set_major_formatter("{x:g}")
    keys = [Patch(color=COLORS[0]), Patch(color=COLORS[1]), Line2D([], [], color="0.15")]
    figure.legend(keys, ["met", "missed", "target"], loc="outside upper center", ncols=3)
    return figure
