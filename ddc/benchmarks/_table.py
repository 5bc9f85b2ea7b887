"""A study's summary as text.

It has a row for each model, bound and length, and is what printing a result shows.
"""

from ddc.benchmarks._records import OUTCOMES, Record

_DECILES = ("_p10", "_p90")


def table(rows: list[Record]) -> str:
    """Aligned columns, without those of the mishaps that never occurred."""
    absent = [name for name in OUTCOMES[1:] if not any(row[name] for row in rows)]
    names = [name for name in rows[0] if name not in absent and not name.endswith(_DECILES)]
    columns = [_column(name, rows) for name in names]
    return "\n".join("  ".join(line) for line in zip(*columns, strict=True))


def _column(name: str, rows: list[Record]) -> list[str]:
    """A heading and its entries, with any spread in brackets after the median."""
    has_spread = name + _DECILES[0] in rows[0]
    texts = [f"{name} [10%, 90%]" if has_spread else name]
    for row in rows:
        if row[name] is None:
            texts.append("-")
        elif has_spread:
            texts.append(
                "{:.3g} [{:.3g}, {:.3g}]".format(*(row[name + s] for s in ("", *_DECILES)))
            )
        else:
            texts.append(f"{row[name]:g}" if isinstance(row[name], float) else str(row[name]))
    width = max(map(len, texts))
    return [text.ljust(width) if name == "model" else text.rjust(width) for text in texts]
