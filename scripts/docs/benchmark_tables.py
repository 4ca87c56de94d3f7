"""The tables of the benchmarks.

Each public function yields the header and the rows of the table of its name. See `write_tables`.
"""

from scripts.docs.recorded import Rows, recorded

_WORKLOADS = {
    "w1": "BBH aligned, ℳ 5–8",
    "w2": "BBH precessing, ℳ 7–8, seeded",
    "w3": "NSBH aligned, ℳ 2.9–3.0",
    "w6": "NSBH aligned, ℳ 2.5–3.0",
    "w7": "BBH precessing, total mass 16–22",
}
_PLACERS = {
    "sbank": "sbank",
    "brute": "`pycbc_brute_bank`",
    "stoch": "`pycbc_aligned_stoch_bank`",
    "mbank": "mbank",
}


def _times(ratio: float) -> str:
    return f"{ratio:.1f}×" if ratio < 10 else f"{ratio:.0f}×"


def placement() -> Rows:
    yield [
        "workload",
        "peer",
        "speed-up",
        "CPU s",
        "templates",
        "mean coverage",
        "5th percentile",
        "worst",
    ]
    columns = {
        "cpu_seconds": ".1f",
        "templates": ",",
        "mean_fitting_factor": ".4f",
        "fifth_percentile": ".3f",
        "worst_hole": ".3f",
    }
    for part, result in sorted(recorded("benchmark").items()):
        workload, _, peer = part.partition("-")
        if workload in _WORKLOADS:
            pairs = (
                " / ".join(format(result[side][key], form) for side in ("skymax", "peer"))
                if key in result["peer"]
                else ""
                for key, form in columns.items()
            )
            name = f"{workload.upper()}: {_WORKLOADS[workload]}"
            yield [name, _PLACERS[peer], _times(result["time_over_skymax"]), *pairs]


def screening_speed() -> Rows:
    yield [
        "bank",
        "threshold",
        "skymax's rate",
        "with no screening",
        "`matchedfilter`'s kernel",
        "speed-up",
        "triggers found",
    ]
    for workload in ("w1", "w3"):
        result = recorded("benchmark")[f"screen-{workload}"]
        for row in result["thresholds"]:
            rates = (f"{round(row[key], -4):,.0f}" for key in ("skymax", "plain", "peer"))
            name = f"{workload.upper()}: {_WORKLOADS[workload]}, {result['templates']:,} templates"
            found = f"{row['found'] / row['triggers']:.1%} of {row['triggers']:,}"
            yield [name, f"{row['threshold']:g}", *rates, f"{row['skymax'] / row['peer']:.2f}×", found]


def proposal_cost() -> Rows:
    yield ["NSBH bank", "templates", "µs a proposal", "templates compared", "fresh proposals covered"]
    columns = {"templates": ",", "microseconds": ".1f", "templates_met": ".1f", "share_covered": ".1%"}
    for name, sizes in recorded("benchmark")["scaling"]["proposals"].items():
        yield [
            name,
            *(" → ".join(format(cost[key], form) for cost in sizes) for key, form in columns.items()),
        ]


def fitting_speed() -> Rows:
    record = recorded("benchmark")
    sbank, banksim, exact = (record[f"fitting-{name}"] for name in ("sbank", "banksim", "exact"))
    times = {
        "sbank, 2,000 signals": (
            sbank,
            f"{sbank['skymax']['cpu_seconds']:.1f} / {sbank['peer']['cpu_seconds']:.0f}",
        ),
        "`pycbc_banksim_skymax`, 20 signals": (
            banksim,
            f"– / {banksim['peer']['cpu_seconds_per_further_signal']:.1f} a signal",
        ),
        "LAL and a full transform, 200 signals": (exact, f"{exact['skymax_cpu_seconds_for_those']:.1f} / –"),
    }
    yield ["peer", "speed-up", "CPU s", "skymax's answer minus the peer's: mean, least, 99th percentile"]
    for name, (result, seconds) in times.items():
        ratio = _times(result["time_over_skymax"]) if "time_over_skymax" in result else ""
        yield [
            name,
            ratio,
            seconds,
            ", ".join(f"{value:+.4f}" for value in result["peer"]["skymax_minus_this"].values()),
        ]


def filter_speed() -> Rows:
    record = recorded("benchmark")
    yield [
        "workload",
        "skymax's rate",
        "peer's rate",
        "speed-up",
        "as whole processes",
        "share of the bare transform's speed",
        "reference's triggers found",
    ]

    def skymax_cells(result: dict) -> list[str]:
        return [
            f"{result['share_of_bare_transform']:.0%}",
            f"{result['share_found']:.1%} of {result['exact_triggers']:,}",
        ]

    def rate(result: dict) -> str:
        return f"{round(result['templates_per_core'], -3):,.0f}"

    for part, name, peer in (
        ("w4", "precessing", "pycbc_inspiral_skymax"),
        ("w5", "aligned", "pycbc_inspiral"),
    ):
        result = record[f"filter-{part}"]
        whole = f"{_times(result['whole_process_ratio'])} on {result['peer']['templates']} templates"
        cells = [
            rate(result["skymax"]),
            f"{rate(result['peer'])} (`{peer}`)",
            _times(result["rate_ratio"]),
            whole,
        ]
        yield [f"{part.upper()}: W2's {name} templates", *cells, *skymax_cells(result["skymax"])]
    for key, masses in (("W3's band", "2.9–3.0"), ("the longest", "1.4–1.7")):
        result = record["filter-nsbh"][key]
        yield [f"NSBH precessing, ℳ {masses}", rate(result), "", "", "", *skymax_cells(result)]


def modes_speed() -> Rows:
    result = recorded("benchmark")["filter-modes"]
    levels = result["thresholds"]
    yield [
        "bank",
        "templates",
        *(f"CPU time at threshold {level:g}" for level in levels),
        *(f"triggers found at {level:g}" for level in levels),
    ]
    for kind, bank in result["banks"].items():
        pairs = zip(bank["cpu_seconds"], result["banks"]["fine"]["cpu_seconds"], strict=True)
        shares = (f"{found / every:.1%} of {every:,}" for every, found in bank["triggers_and_found"])
        yield [f"`{kind}`", f"{bank['templates']:,}", *(f"{its / fine:.1f}" for its, fine in pairs), *shares]


def search_speed() -> Rows:
    day, bank = (recorded("benchmark")[f"search-{part}"] for part in ("day", "bank"))
    peers = [f"speed-up: the peer at threshold {peer['threshold']:g}" for peer in day["peer"]]
    yield ["templates", "live hours", "CPU s", "the filter's share", "peak MB", "core-hours a month", *peers]
    for space, result in (("BBH", day), ("NSBH", bank)):
        for run in result["skymax"]:
            pace = run["cpu_seconds"] / run["live_seconds"]
            ratios = [_times(peer["cpu_seconds_a_live_second"] / pace) for peer in result.get("peer", [])]
            yield [
                f"{run['templates']:,} {space}",
                f"{run['live_seconds'] / 3600:.1f}",
                f"{run['cpu_seconds']:,.0f}",
                f"{run['filter_cpu_seconds'] / run['cpu_seconds']:.0%}",
                f"{run['peak_mb']:,.0f}",
                f"{30 * 24 * pace:.1f}",
                *(ratios or [""] * len(peers)),
            ]


def search_cores() -> Rows:
    result = recorded("benchmark")["search-cores"]
    one, two = result["clock_seconds"]
    yield ["one core (s)", "two cores (s)", "two over one", "the same bytes"]
    yield [f"{one:.0f}", f"{two:.0f}", f"{two / one:.2f}", "yes" if result["is_identical"] else "no"]


def lal_models() -> Rows:
    yield [
        "band",
        "model",
        "compared with",
        "to place",
        "to filter",
        "largest error in fitting factor",
        "triggers found",
    ]
    for space in ("bbh", "nsbh"):
        for kind in ("aligned", "precessing"):
            result = recorded("benchmark")[f"models-{space}"][kind]
            (name, times), *kernels = result["models"].items()
            for kernel, theirs in kernels:
                yield [
                    "{} ℳ {:g}–{:g}".format(space.upper(), *result["chirp_mass"]),
                    name,
                    kernel,
                    *(
                        f"{times[key] / theirs[key]:.2f}×"
                        for key in ("place_cpu_seconds", "filter_cpu_seconds")
                    ),
                    f"{result['largest_fitting_factor_error']:.4f}",
                    f"{result['share_found']:.1%} of {result['exact_triggers']:,}",
                ]


def transform_speed() -> Rows:
    yield ["points", "skymax (µs)", "FFTW's best layout (µs)", "speed-up"]
    for name, result in recorded("benchmark")["transform"].items():
        if name.endswith("points"):
            times = (result["skymax_microseconds"], min(result["fftw_microseconds"].values()))
            yield [
                f"{int(name.split()[0]):,}",
                *(f"{time:,.0f}" for time in times),
                _times(result["best_fftw_over_skymax"]),
            ]
