"""The measurements as Markdown tables."""


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def _latency(times: dict, recall: float | None = None) -> str:
    return f"{times['p50']:.1f} / {times['p95']:.1f} ms" + ("" if recall is None else f" ({recall:.3f})")


def _untrained(lake: dict) -> float:
    return lake["build"]["seconds"] - lake["build"]["stages"]["Learning proxies"]


def tables(results: dict) -> str:
    jobs = results.pop("jobs")
    lakes = list(results.values())
    header = ["", *("Real" if name == "real" else f"Synthetic, {int(name):,}" for name in results)]

    def rows(cells: dict) -> list[list[str]]:
        return [[name, *(_or_not_run(cell, lake) for lake in lakes)] for name, cell in cells.items()]

    def query(name: str, mode: str):
        return lambda lake: _latency(lake["queries"][name], lake["recall"][mode])

    def hnsw(name: str):
        return lambda lake: _latency(lake["queries"][name], lake["queries"][name]["hnsw recall"])

    def p50(lake: dict, name: str) -> float:
        return lake["queries"][name]["p50"]

    queries = {
        "Columns": lambda lake: f"{lake['build']['columns']:,}",
        "Values, and distinct spellings": lambda lake: "{cells:,}; {spellings:,}".format(**lake["values"]),
        "`verified`, Python": query("verified", "verified"),
        "`verified`, SQL": query("verified sql", "verified"),
        "`vector`, Python": query("vector", "vector"),
        "`vector`, SQL": query("vector sql", "vector"),
        "DuckDB count of equal values": lambda lake: _latency(lake["duckdb"], lake["duckdb"]["recall"]),
        "LSH Ensemble": lambda lake: _latency(lake["lsh"], lake["lsh"]["recall"]),
        "`vector`, with HNSW recall": hnsw("vector"),
        "Bare LanceDB search, with HNSW recall": hnsw("bare"),
        "The same at our `ef` and `nprobes`": hnsw("bare tuned"),
        "`verified`, 10,000 and 100,000 values": lambda lake: "{:.2f} s; {:.2f} s".format(
            *lake["queries"]["long"].values()
        ),
        "Query memory beyond mapped files": lambda lake: f"{lake['queries']['memory']:.2f} GB",
        "Cold `search`, and `import lancedb`": lambda lake: "{search:.2f} s; {import:.2f} s".format(**lake["cold"]),
    }
    stages = {
        f"Share: {stage}": lambda lake, stage=stage: f"{lake['queries']['stages'].get(stage, 0):.0%}"
        for stage in lakes[0]["queries"]["stages"]
    }
    builds = {
        **{
            stage: lambda lake, stage=stage: f"{lake['build']['stages'][stage]:.1f} s"
            for stage in lakes[0]["build"]["stages"]
        },
        "Build without training": lambda lake: f"{_untrained(lake):.1f} s",
        "Peak memory, mapped files included": lambda lake: f"{lake['build']['peak']:.2f} GB",
        "On disk": lambda lake: f"{lake['build']['disk']:.2f} GB",
        "LSH Ensemble: build, and peak memory": lambda lake: "{seconds:.1f} s; {peak:.1f} GB".format(**lake["lsh"]),
    }
    ratios = {
        "DuckDB count / `verified` p50": lambda lake: lake["duckdb"]["p50"] / p50(lake, "verified"),
        "`verified` p95 / p50": lambda lake: lake["queries"]["verified"]["p95"] / p50(lake, "verified"),
        "`vector` p50 / bare LanceDB search": lambda lake: p50(lake, "vector") / p50(lake, "bare"),
        "`vector` p50 / the same at our `ef` and `nprobes`": lambda lake: p50(lake, "vector") / p50(lake, "bare tuned"),
        "100,000 / 10,000 query values": lambda lake: (
            lake["queries"]["long"]["100000"] / lake["queries"]["long"]["10000"]
        ),
        "Build without training / LSH Ensemble": lambda lake: _untrained(lake) / lake["lsh"]["seconds"],
        "Cold `search` / `import lancedb`": lambda lake: lake["cold"]["search"] / lake["cold"]["import"],
    }
    ratios = {name: lambda lake, ratio=ratio: f"{ratio(lake):.2f}" for name, ratio in ratios.items()}
    refresh, batch, projection, tall = (jobs[name] for name in ("refresh", "batch", "projection", "tall"))
    others = [
        [
            "AGM projection",
            f"{projection['ours']:,.0f} values/s, {projection['ours'] / projection['bare']:.0%} of a bare product",
        ],
        ["`ottqa`: first build", f"{refresh['first']:.1f} s"],
        *(
            [
                f"`ottqa`: refresh, {label}",
                f"{refresh[name]:.2f} s, {refresh[name] / refresh['first']:.1%} of the first build",
            ]
            for name, label in (("unchanged", "nothing changed"), ("one percent", "1% of the files changed"))
        ),
        [
            "`ottqa`: batch scoring",
            f"{batch['batch']:,.0f} columns/s, {batch['batch'] / batch['loop']:.1f} times a loop over `joinable`; "
            f"{batch['same']:.1%} of 2,000 answers identical",
        ],
        [
            "50 million rows, 5 million distinct values",
            f"{tall['seconds']:.0f} s, peak {tall['peak']:.2f} GB; "
            f"ten values find the column with joinability {tall['joinability']:g}",
        ],
    ]
    if len(lakes) > 2:
        small, large = lakes[1], lakes[-1]
        growth = p50(large, "verified") / p50(small, "verified"), _untrained(large) / _untrained(small)
        others += [
            [
                "Largest / smallest synthetic lake",
                "`verified` p50 {:.2f}; build without training {:.1f}".format(*growth),
            ],
            ["Batch scoring against the largest lake", f"{jobs['batch at scale']:,.0f} columns/s"],
        ]
    parts = [_table(header, rows(cells)) for cells in (ratios, queries, stages, builds)]
    return "\n\n".join([*parts, _table(["Job", "Result"], others)])


def _or_not_run(cell, lake: dict) -> str:
    try:
        return cell(lake)
    except TypeError:  # a measurement that is None
        return "not run"
