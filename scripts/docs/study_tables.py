"""The tables of whole studies, mostly beside the paper's figures.

Each public function yields the header and the rows of the table of its name. See `write_tables`.
"""

from collections import Counter
from typing import Any

from scripts.docs.recorded import Rows, recorded, with_error, with_interval
from skymax.config.spaces import KINDS
from skymax.report.paper import PUBLISHED

_ROLES = (("aligned", "aligned_search", 0), ("aligned", "sub_search", 1), ("precessing", "sub_search", 0))


def _laptop() -> dict[str, Any]:
    return recorded("laptop")["spaces"]


def _fitting(bank: dict[str, Any]) -> str:
    return with_error(bank["effective_fitting_factor"], bank["effective_fitting_factor_error"])


def _beside_the_paper(lines: dict[str, Any]) -> Rows:
    """Yield a table with two columns for each space: the `laptop` study's figure, and the paper's.

    lines: by a row's label, the function that gives those two cells from a space's results and the paper's
    """
    yield ["", *(cell for name in _laptop() for cell in (name.upper(), "the paper's"))]
    for label, line in lines.items():
        yield [label, *(cell for name, space in _laptop().items() for cell in line(space, PUBLISHED[name]))]


def headline() -> Rows:
    def fitting(kind: str) -> Any:
        key = "effective_fitting_factor"
        return lambda space, paper: (f"{space[kind][key]:.3f}", paper[kind][key])

    def threshold(kind: str, role: str) -> Any:
        def cells(space: dict[str, Any], paper: dict[str, Any]) -> tuple[str, str]:
            (name,) = (name for name in PUBLISHED if PUBLISHED[name] is paper)
            if bank := recorded("paper").get(f"{name} {kind}"):
                counted = bank[role]["estimates"]["counted"]
                ours = with_interval(counted["snr"], counted["low"], counted["high"], 2)
            else:
                ours = f"{space[kind]['threshold']:.2f}, not counted"
            return ours, paper[kind][role].split()[0]

        return cells

    return _beside_the_paper(
        {
            "effective fitting factor, aligned bank": fitting("aligned"),
            "the same, precessing bank": fitting("precessing"),
            "SNR threshold, aligned search": threshold("aligned", "aligned_search"),
            "the same, precessing sub-search": threshold("precessing", "sub_search"),
            "relative sensitivity β": lambda space, paper: (f"{space['beta']:.3f}", paper["beta"]),
        }
    )


def banks() -> Rows:
    yield ["bank", "templates", "the paper's", "signals", "effective fitting factor", "the paper's"]
    for name, space in _laptop().items():
        for kind in KINDS:
            bank, paper = space[kind], PUBLISHED[name][kind]
            counts = (f"{count:,}" for count in (bank["templates"], paper["templates"], space["signals"]))
            yield [f"{name.upper()} {kind}", *counts, _fitting(bank), paper["effective_fitting_factor"]]


def cross_checks() -> Rows:
    yield [
        "bank",
        "signals",
        "signal and template models",
        "effective fitting factor",
        "with the study's models",
    ]
    for name, space in _laptop().items():
        for check in space["cross_checks"].values():
            for kind in check["check"]:
                cells = (with_error(*check[side][kind]) for side in ("check", "baseline"))
                yield [
                    f"{name.upper()} {kind}",
                    check["count"],
                    f"{check['signal']}, {check['template'][kind]}",
                    *cells,
                ]


def thresholds() -> Rows:
    estimates = ("extrapolated", "predicted")
    yield ["bank", "false alarms a year", "sampled", *estimates, "the paper's", "slides over prediction"]
    for name, space in _laptop().items():
        for kind, role, number in _ROLES:
            entry, anchor = space[kind]["thresholds"][number], space[kind]["anchor"]
            cells = (
                with_interval(*(entry["estimates"][e][k] for k in ("snr", "low", "high")), 2)
                for e in estimates
            )
            sampled = recorded("best")["spaces"][name][kind]["thresholds"][number]["estimates"]["sampled"]
            ratio = f"{anchor['counted_over_predicted']:.2f} at SNR {anchor['snr']:.1f}"
            yield [
                f"{name.upper()} {kind}",
                entry["far_per_year"],
                with_interval(sampled["snr"], sampled["low"], sampled["high"], 3),
                *cells,
                PUBLISHED[name][kind][role],
                ratio,
            ]


def counted_thresholds() -> Rows:
    yield [
        "bank",
        "false alarms a year",
        "counted",
        "events above it",
        "effective number of independent events",
        "sampled",
        "the paper's",
    ]
    for name in PUBLISHED:
        for kind, role, _ in _ROLES:
            if bank := recorded("paper").get(f"{name} {kind}"):
                counted, sampled = (bank[role]["estimates"][key] for key in ("counted", "sampled"))
                cells = [
                    with_interval(each["snr"], each["low"], each["high"], 2) for each in (counted, sampled)
                ]
                events = counted["events"], f"{counted['independent_events']:.0f}"
                yield [
                    f"{name.upper()} {kind}",
                    bank[role]["far_per_year"],
                    cells[0],
                    *events,
                    cells[1],
                    PUBLISHED[name][kind][role],
                ]


def counting_costs() -> Rows:
    yield [
        "bank",
        "templates",
        "ranking cut",
        "first pass (CPU min)",
        "second pass and slides",
        "forecast over both",
        "largest job (MB)",
    ]
    for label, bank in sorted(recorded("paper").items()):
        (name, kind), minutes = label.split(), [step["cpu_minutes"] for step in bank["costs"].values()]
        yield [
            f"{name.upper()} {kind}",
            f"{bank['templates']:,}",
            f"{bank['floor']:.2f}",
            *(f"{each:.0f}" for each in minutes),
            f"{bank['forecast_cpu_minutes'] / sum(minutes):.2f}",
            f"{max(step['peak_mb'] for step in bank['costs'].values()):,.0f}",
        ]


def sensitivity() -> Rows:
    def penalty(aligned_search: float, sub_search: float) -> float:
        return (aligned_search / sub_search) ** 3

    def penalties(space: dict[str, Any], paper: dict[str, Any]) -> list[float]:
        ours = penalty(*(entry["snr"] for entry in space["aligned"]["thresholds"]))
        return [ours, penalty(*(float(paper["aligned"][role]) for role in ("aligned_search", "sub_search")))]

    def best(key: str) -> Any:
        return lambda space, paper: (with_error(*space[key], 2), paper[key])

    return _beside_the_paper(
        {
            "β": lambda space, paper: (
                with_interval(space["beta"], *space["beta_interval"], 3),
                paper["beta"],
            ),
            "its penalty: the aligned threshold's rise, cubed": lambda *both: [
                f"{p:.3f}" for p in penalties(*both)
            ],
            "its gain: β over the penalty": lambda *both: [
                f"{side['beta'] / p:.3f}" for side, p in zip(both, penalties(*both), strict=True)
            ],
            "β, weighted by ℳ^(−5/2)": lambda space, _: (f"{space['beta_by_exponent'][1]['beta']:.3f}", ""),
            "β with perfect precessing templates": lambda space, _: (f"{space['beta_limit']:.3f}", ""),
            "at the lowest mass ratios": lambda space, _: (f"{space['lowest_mass_ratios']:.3f}", ""),
            "best bin at the highest mass ratios": best("best_bin_at_highest_mass_ratios"),
            "best bin over the angles": best("best_bin_over_angles"),
        }
    )


def o4() -> Rows:
    studies = {"O4": recorded("o4")["spaces"], "2016": _laptop()}
    columns = {f"{name.upper()}, {era}": study[name] for name in _laptop() for era, study in studies.items()}

    def pair(key: str, form: str) -> Any:
        return lambda space: ", ".join(format(space[kind][key], form) for kind in KINDS)

    lines = {
        "β": lambda space: with_interval(space["beta"], *space["beta_interval"], 3),
        "β with perfect precessing templates": lambda space: f"{space['beta_limit']:.3f}",
        **{f"{kind} templates": lambda space, kind=kind: f"{space[kind]['templates']:,}" for kind in KINDS},
        "effective fitting factors": pair("effective_fitting_factor", ".3f"),
        "SNR thresholds": pair("threshold", ".2f"),
        "signals": lambda space: f"{space['signals']:,}",
    }
    yield ["", *columns]
    yield from ([label, *map(line, columns.values())] for label, line in lines.items())


def costs() -> Rows:
    studies = {name: recorded(name)["costs"] for name in ("laptop", "o4", "best", "modes")}
    commands = Counter()
    for study in studies.values():
        commands.update({name: cost["cpu_minutes"] for name, cost in study.items()})
    yield ["CPU time, and the largest job", *(f"`{name}`" for name in studies)]
    for name in sorted((name for name in commands if commands[name] >= 1), key=commands.__getitem__):
        cells = (study.get(name) for study in studies.values())
        cell = "{cpu_minutes:.0f} min, {peak_mb:,.0f} MB"
        yield [name, *(cell.format(**cost) if cost else "" for cost in cells)]
