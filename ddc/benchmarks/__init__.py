"""Compare disturbance models on simulated data: set sizes, feasibility and computation time.

These are the studies of Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from
noisy data", for any plant and any models.
"""

from ddc.benchmarks._benchmark import Benchmark, BenchmarkResult
from ddc.benchmarks._feasibility import FeasibilityBenchmark
from ddc.benchmarks._size import SizeBenchmark
from ddc.benchmarks._timing import TimingBenchmark

__all__ = [
    "Benchmark",
    "BenchmarkResult",
    "FeasibilityBenchmark",
    "SizeBenchmark",
    "TimingBenchmark",
]
