"""Compare disturbance models on simulated data: set sizes, feasibility and computation time.

These are the studies of Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from
noisy data", for any plant and any models. One more judges any method on the true plant.
"""

from ddc.benchmarks._benchmark import Benchmark, BenchmarkResult
from ddc.benchmarks._closed_loop import ClosedLoopBenchmark
from ddc.benchmarks._feasibility import FeasibilityBenchmark
from ddc.benchmarks._size import SizeBenchmark
from ddc.benchmarks._timing import TimingBenchmark

__all__ = [
    "Benchmark",
    "BenchmarkResult",
    "ClosedLoopBenchmark",
    "FeasibilityBenchmark",
    "SizeBenchmark",
    "TimingBenchmark",
]
