"""Figures of a sweep over a scheme's settings."""

from collections.abc import Iterator, Sequence

from harvestlab.report.charts.chart import MAX_LINES, Chart, Line, Panel, axis_label, in_words
from harvestlab.report.claims import average
from harvestlab.report.formats import counted
from harvestlab.report.settings.grid import SettingsGrid
from harvestlab.report.settings.robustness import EACH, Robustness, seeds_note
from harvestlab.report.settings.sensitivity import NEAR
from harvestlab.sweep.store.describing import is_wide
from harvestlab.sweep.store.results import Result

BEST = " ★"
TIE = " ≈"


def _numbered(name: str, index: int) -> str:
    return f"{name}_{index + 1}" if index else name


def _y_label(grid: SettingsGrid) -> str:
    return f"Loss against {grid.whole[grid.best][0].against} (%)"


def _where(grid: SettingsGrid) -> str:
    count = len(grid.scenarios)
    return grid.scenarios[0] if count == 1 else f"average over {counted(count, 'scenario')}"


def _line(grid: SettingsGrid, label: str, points: Sequence[tuple[object, list[Result]]]) -> Line:
    y, low, high = zip(*(average(results).estimate[:3] for _, results in points), strict=True)
    return Line(label, grid.scheme, [x for x, _ in points], y, low, high)


def _is_numeric(grid: SettingsGrid, axis: int) -> bool:
    return all(type(value) in (int, float) for value in grid.values[axis])


def _positions(grid: SettingsGrid, axis: int) -> Sequence[object]:
    return grid.values[axis] if _is_numeric(grid, axis) else grid.axes[axis]


def _held(grid: SettingsGrid, axis: int) -> str:
    settings = [f"{name}={value}" for name, value in zip(grid.names, grid.best, strict=True)]
    return ", ".join([grid.label, *settings[:axis], *settings[axis + 1 :]])


def _profile(grid: SettingsGrid, axis: int) -> Panel:
    """Along one key, with the others at their best."""
    values = _positions(grid, axis)
    cells = list(zip(values, grid.along(axis), strict=True))
    lines = [_line(grid, grid.label, [(x, grid.whole[c]) for x, c in cells if c in grid.whole])]
    near = grid.loss(grid.best) + NEAR
    ends = [lines[0].x[0], lines[0].x[-1]]
    lines.append(Line(f"{NEAR:g} points above the best", "opt", ends, [near] * 2, kind="guide"))
    return _panel(grid, axis, f"{_held(grid, axis)}; {_where(grid)}", lines)


def _by_scenario(grid: SettingsGrid, axis: int) -> Panel:
    values = _positions(grid, axis)
    lines = []
    for scenario in grid.scenarios[:MAX_LINES]:
        found = (grid.results.get((cell, scenario)) for cell in grid.along(axis))
        points = [(x, [result]) for x, result in zip(values, found, strict=True) if result]
        lines.append(_line(grid, grid.findings.differing(points[0][1][0].job), points))
    return _panel(grid, axis, _held(grid, axis), lines)


def _panel(grid: SettingsGrid, axis: int, title: str, lines: Sequence[Line]) -> Panel:
    log_x = _is_numeric(grid, axis) and is_wide(grid.values[axis])
    axes = axis_label(grid.keys[axis], grid.jobs), _y_label(grid)
    return Panel(title, *axes, lines, log_x=log_x, log_y_above=1)


def profiles(grids: Sequence[SettingsGrid]) -> Iterator[Chart]:
    caption = "Lower is better. Other settings are at their best, and bars are 95% intervals."
    for key in dict.fromkeys(key for grid in grids for key in grid.keys):
        own = [(grid, grid.keys.index(key)) for grid in grids if key in grid.keys]
        label = axis_label(key, (job for grid, _ in own for job in grid.jobs))
        title = f"Loss against {in_words(label)}"
        yield Chart(f"loss_by_{key}", title, caption, [_profile(*each) for each in own])
        for number, (grid, axis) in enumerate(each for each in own if len(each[0].scenarios) > 1):
            name = _numbered(f"loss_by_{key}_and_scenario", number)
            heading = f"{title}: {grid.label} in each scenario"
            yield Chart(name, heading, caption, [_by_scenario(grid, axis)])


def maps(grids: Sequence[SettingsGrid]) -> Iterator[Chart]:
    for number, grid in enumerate(grid for grid in grids if len(grid.keys) == 2):
        across = int(len(grid.axes[1]) > len(grid.axes[0]))  # the longer key lies flat
        marks = {grid.best: BEST, **dict.fromkeys(grid.ties, TIE)}
        lines = []
        for value in grid.axes[1 - across]:
            cells = [(value, x) if across else (x, value) for x in grid.axes[across]]
            losses = list(map(grid.loss, cells))
            marked = [marks.get(cell, "") for cell in cells]
            row = Line(value, grid.scheme, grid.axes[across], losses, kind="cells", marks=marked)
            lines.append(row)
        x_label, y_label = [axis_label(grid.keys[axis], grid.jobs) for axis in (across, 1 - across)]
        panel = Panel(f"{_y_label(grid)}; {_where(grid)}", x_label, y_label, lines)
        caption = (
            f"{BEST} is the best, and{TIE} cannot be told from it: paired, and allowing for all "
            "comparisons (Holm). Paler is better."
        )
        name = _numbered("loss_map", number)
        yield Chart(name, f"Map of the loss of {grid.label}", caption.strip(), [panel])


def robustness(found: Sequence[Robustness]) -> Iterator[Chart]:
    lines = []
    for own in found:
        for way in own.ways:
            name = f"{own.grid.label} {way}" + ("" if way == EACH else f" ({own.setting(way)})")
            mean, low, high, _ = own.loss(way).estimate
            lines.append(Line(name, own.grid.scheme, [name], [mean], [low], [high], "dots"))
    if lines:
        grid = found[0].grid
        is_shared = len({_y_label(own.grid) for own in found}) == 1
        label = _y_label(grid) if is_shared else "Loss against its own optimum (%)"
        panel = Panel(_where(grid).capitalize(), "", label, lines)
        caption = f"Lower is better. Bars are 95% intervals. {seeds_note(found[0])}"
        yield Chart("robustness", "One setting, or one for each scenario", caption, [panel])
