import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest

import ddc
from ddc.benchmarks import TimingBenchmark

# Only a test that fails waits this long.
TIMEOUT = 60
CALLS = []


def count(data, model):
    CALLS.append(len(data))


def timing(method=count, trials=3):
    plant, models = ddc.plants.scalar(), [ddc.InstantaneousBound]
    return TimingBenchmark(plant, models, lengths=5, epsilons=1, trials=trials, method=method)


def outcomes(result):
    return [record["outcome"] for record in result.to_records()]


@pytest.fixture
def client():
    """A client with a worker in this process, so that the test sees the worker's calls."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_dask_measures_a_repeated_study_again(client):
    class Remembering(Executor):
        """Dask keeps a result for as long as any future refers to it."""

        def submit(self, task):
            kept.append(client.submit(task))
            return client.get_executor().submit(task)

    kept = []
    CALLS.clear()
    for _ in range(2):
        assert timing().run(Remembering()).is_complete
    assert len(CALLS) == 6


def test_a_dask_client_that_closes_does_not_hang_the_run(client, monkeypatch, caplog):
    executor, submitted, results = client.get_executor(), [], []
    submit = executor.submit

    def submit_and_close(task):
        if len(submitted) == 1:
            submitted[0].result(TIMEOUT)
        future = submit(task)
        # A closing client fails to settle some futures. Which ones is a race, so here it is all.
        submitted.append(Future() if submitted else future)
        if len(submitted) == 3:
            client.close()
        return submitted[-1]

    monkeypatch.setattr(executor, "submit", submit_and_close)
    run = threading.Thread(
        target=lambda: results.append(timing(trials=4).run(executor)), daemon=True
    )
    run.start()
    run.join(TIMEOUT)
    (result,) = results
    assert outcomes(result) == ["solved", "error", "error", "error"]
    assert "The executor was closed" in caplog.text


def test_an_executor_that_shuts_down_in_order_is_waited_for():
    asked = threading.Semaphore(0)

    class Draining(ThreadPoolExecutor):
        def submit(self, task):
            future = super().submit(task)
            self.shutdown(wait=False)
            return future

        def map(self, *arguments):
            asked.release()
            raise RuntimeError("cannot schedule new futures after shutdown")

    def outlast_two_looks(data, model):
        assert all(asked.acquire(timeout=TIMEOUT) for _ in range(2))

    with Draining(1) as executor:
        assert outcomes(timing(outlast_two_looks, trials=1).run(executor)) == ["solved"]
