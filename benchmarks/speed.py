"""The cost of the paper's scheme: beside a peer, on two ranks, and by size.

Run it on an idle machine, with `uv run --group peer python benchmarks/speed.py`.
"""

from racing import chooser, header, ms, race, row


def peer():
    columns = "force", "mass", "moments", "hybrid"
    header("The square at N = 128, in ms", "r", "step", "time", "peer", "ratio", *columns)
    for r in (1, 2):
        cases = {"charges": {}, "fields": {"hybrid": "fields"}}
        if r == 1:
            cases["charges, lumped"] = {"mass": "lumped"}
        theirs, *ours = race(
            {"peer": True, "n": 128, "degree": r},
            *({"degree": r, "parts": True} | c for c in cases.values()),
        )
        for name, t in zip(cases, ours, strict=True):
            ratio = f"{t['step'] / theirs['step']:.3f}"
            row(r, name, ms(t["step"]), ms(theirs["step"]), ratio, *(ms(t[c]) for c in columns))


def algebras():
    header('"charges" at N = 128, in ms', "r", "su(2)", "su(3)", "ratio")
    for r in (1, 2):
        small, large = (t["step"] for t in race({"degree": r}, {"degree": r, "group": 3}))
        row(r, ms(small), ms(large), f"{large / small:.1f}")


def ranks():
    header(
        "The square at N = 256, in ms", "r", "step", "1 rank", "2 ranks", "speed-up", "peak GB on 1"
    )
    for r in (1, 2):
        for hybrid in ("charges", "fields"):
            case = {"n": 256, "degree": r, "hybrid": hybrid}
            one, two = race(
                case, case | {"ranks": 2}, rounds=15, steps=8 if hybrid == "charges" else 4
            )
            speed_up = f"{one['step'] / two['step']:.2f}"
            row(r, hybrid, ms(one["step"]), ms(two["step"]), speed_up, f"{one['peak'] / 1e9:.1f}")


def growth(title, pairs):
    columns = "values", "ms per step", "ns per value", "growth", "peak GB", "bytes per value"
    header(title, "case", *columns, "growth")
    for name, (case, *sizes) in pairs.items():
        first = None
        for t in race(*(case | {"n": n} for n in sizes), rounds=5, steps=2):
            time, memory = 1e9 * t["step"] / t["dofs"], (t["peak"] - t["baseline"]) / t["dofs"]
            grown = [f"{time / first[0]:.2f}", f"{memory / first[1]:.2f}"] if first else ["", ""]
            first, peak = (time, memory), f"{t['peak'] / 1e9:.1f}"
            row(
                name,
                f"{t['dofs']:,}",
                ms(t["step"]),
                f"{time:.0f}",
                grown[0],
                peak,
                f"{memory:.0f}",
                grown[1],
            )


def size():
    cases = {f"r = {r}, charges": ({"degree": r}, 128, 400) for r in (1, 2)}
    growth(
        "The square from N = 128 to 400",
        cases | {"r = 1, fields": ({"hybrid": "fields"}, 128, 400)},
    )


def cube():
    case = {"domain": "cube", "ranks": 2}
    pairs = {
        "r = 1": (case, 13, 29),
        "r = 1, lumped": (case | {"mass": "lumped"}, 13, 29),
        "r = 2": (case | {"degree": 2}, 8, 18),
    }
    growth('"charges" on the cube, on 2 ranks', pairs)
    header("The cube on one core, in ms", "r", "unknowns", "charges", "fields", "ratio")
    for r, n in ((1, 13), (2, 8)):
        case = {"domain": "cube", "n": n, "degree": r}
        charges, fields = race(case, case | {"hybrid": "fields"}, rounds=5, steps=2)
        ratio = f"{fields['step'] / charges['step']:.1f}"
        row(r, f"{charges['dofs']:,}", ms(charges["step"]), ms(fields["step"]), ratio)


if __name__ == "__main__":
    parser, parts = chooser(__doc__, peer, algebras, ranks, size, cube)
    for name in parser.parse_args().only:
        parts[name]()
