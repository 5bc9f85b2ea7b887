"""A script of seeded studies, each of which is a method that prints its own rows."""

import argparse
import functools
import multiprocessing
import os
import time
from collections.abc import Callable, Sequence

import attrs
from measure import HELD_OUT


@attrs.frozen
class Seeded:
    """``each`` maps a function over cases, on all workers."""

    each: Callable
    first: int
    share: float
    is_verbose: bool

    def seeds(self, count: int) -> range:
        return range(self.first, self.first + max(1, round(self.share * count)))

    @classmethod
    def main(cls, parts: Sequence[str], description: str) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--first", type=int, default=HELD_OUT, help="the first seed")
        parser.add_argument("--share", type=float, default=1.0, help="of the cases")
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
        parser.add_argument("--workers", type=int, default=2)
        parser.add_argument("--verbose", action="store_true", help="list the cases that stand out")
        arguments = parser.parse_args()
        start = time.perf_counter()
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        with multiprocessing.get_context("spawn").Pool(arguments.workers) as pool:
            each = functools.partial(pool.map, chunksize=1)
            study = cls(each, arguments.first, arguments.share, arguments.verbose)
            for part in arguments.only:
                getattr(study, part)()
        print(f"{time.perf_counter() - start:.0f} s in all")
