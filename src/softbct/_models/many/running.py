"""Runs a job on every series, in several processes, and reports those that fail."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from time import thread_time
from types import GeneratorType
from typing import Any, NamedTuple

from softbct._base import notices
from softbct._base.processes import share_out, start_helpers
from softbct._base.progress import progress_bar
from softbct._base.settings import FEW_COLLECTIONS, ONE_BLAS_THREAD
from softbct._base.stages import ROWS_AT_ONCE, in_step
from softbct._data.ids import sort_key
from softbct._data.long_tables import LongTable
from softbct._models.many.series import Batch, Context, Series
from softbct._models.many.stored import Stored

LARGEST_BATCH, LARGEST_OF_STORED = 32, 256
"""In series. A batch has a fixed cost, which shows beside the little that a stored model needs."""
SECONDS_TO_SEND = 0.004
"""About what it costs to pack a model, unpack it in another process, and bring it back."""


class Outcomes(NamedTuple):
    """Those of a batch, by id."""

    results: dict[Any, Any]
    failures: dict[Any, str]
    warnings: dict[Any, list[notices.Notice]]


class Source(NamedTuple):
    """The series of a call: the rows that it brings, and the models that are kept."""

    context: Context
    past: LongTable | None = None
    future: LongTable | None = None
    stored: dict[Any, Stored] | None = None

    def with_newcomers(self, ids: Iterable[Any]) -> list[Any]:
        """These ids, and those that only X has, if its columns describe them to the pool."""
        ids, pool = list(ids), self.context.shared.pool
        if not self.future or not (new := self.future.spans.keys() - set(ids)):
            return ids
        if not (pool and pool.newcomers and self.future.table.inputs.keys() & {*pool.static.names}):
            notices.warn(
                f"X has {len(new):,} series without a model, such as {min(new, key=sort_key)!r}, "
                "which get no forecast. To have a new one forecast from the others, give it a row "
                "with an empty value in the table, or its describing columns in X"
            )
            return ids
        return sorted({*ids, *self.future.spans}, key=sort_key)


class Runner:
    """Serves one public call, and gathers its failures and warnings for one report."""

    def __init__(self, label: str, n_jobs: int, progress: bool | None) -> None:
        self.label, self.n_jobs, self.progress = label, n_jobs, progress
        self.failures: dict[Any, str] = {}
        self.warnings: dict[Any, list[notices.Notice]] = {}
        self.ids: dict[Any, None] = {}
        """Every series that was tried, in order."""

    def aside(self, label: str) -> "Runner":
        """One whose failures and warnings stay out of this one's report."""
        return Runner(label, self.n_jobs, self.progress)

    def start_helpers(self, n_series: int) -> None:
        """They load while the shared part is fitted, which is one process's work."""
        start_helpers(min(self.n_jobs, n_series))

    def run(
        self, job: Callable[[Series], Any], source: Source, ids: Iterable[Any]
    ) -> dict[Any, Any]:
        """The results of the series that succeed, in the order of `ids`."""
        return dict(self.stream(job, source, ids))

    def stream(
        self, job: Callable[[Series], Any], source: Source, ids: Iterable[Any]
    ) -> Iterator[tuple[Any, Any]]:
        """`run`, but each result as soon as it and those before it are done."""
        context, past, future, stored = source
        ids = list(ids)
        self.ids |= dict.fromkeys(ids)
        faults = (future.faults if future else {}) | (past.faults if past else {})
        self.failures |= {id: faults[id] for id in ids if id in faults}
        largest = LARGEST_OF_STORED if stored else LARGEST_BATCH
        batches = _batches([id for id in ids if id not in faults], self.n_jobs, largest)
        tasks = [partial(Batch.of, each, past, future, stored) for each in batches]
        n_series = len(self.ids.keys() | (stored or {}).keys())
        run = partial(_run_batch, job, context, n_series)
        done: dict[int, Outcomes] = {}
        due = 0
        with (
            progress_bar(self.progress, self.label, "series", sum(map(len, batches))) as advance,
            closing(_share_out(run, tasks, self.n_jobs)) as finished,
        ):
            for number, outcomes in finished:
                done[number] = outcomes
                advance(len(batches[number]))
                while due in done:
                    results, failures, warnings = done.pop(due)
                    self.failures |= failures
                    self.warnings |= {id: warnings[id] for id in batches[due] if id in warnings}
                    yield from [(id, results[id]) for id in batches[due] if id in results]
                    due += 1

    def check_any_succeeded(self, n_series: int | None = None) -> None:
        n_series = len(self.ids) if n_series is None else n_series
        if not n_series:
            raise ValueError("the table has no rows; pass at least one series")
        if len(self.failures) == n_series:
            raise ValueError(f"every series failed, as {self._first_failures()}")

    def report(self, n_series: int | None = None, consequence: str = "") -> dict[Any, str]:
        """Warns of the failures and returns them, and repeats the series' own warnings."""
        self.failures = {id: self.failures[id] for id in self.ids if id in self.failures}
        self.check_any_succeeded(n_series)
        if self.failures:
            count = f"{len(self.failures):,} of {n_series or len(self.ids):,}"
            first = self._first_failures()
            notices.warn(f"{count} series failed, and failures_ lists them{consequence}. {first}")
        by_category: dict[type[Warning], list[str]] = {}
        for id, warnings in self.warnings.items():
            for category, message in dict(warnings).items():
                by_category.setdefault(category, []).append(f"{id!r}: {message}")
        for category, messages in by_category.items():
            notices.warn(f"in {len(messages):,} series, such as {messages[0]}", category)
        return dict(self.failures)

    def _first_failures(self) -> str:
        return "; ".join(f"{id!r}: {self.failures[id]}" for id in list(self.failures)[:3])


def _share_out(
    run: Callable[[Batch], Outcomes], tasks: list[partial[Batch]], n_jobs: int
) -> Generator[tuple[int, Outcomes], None, None]:
    """As `share_out`, but open models stay in this process for as long as that is the quicker."""
    n_done, seconds_saved = 0, 0.0
    with ExitStack() as stack:
        ONE_BLAS_THREAD.hold(stack)
        FEW_COLLECTIONS.hold(stack)
        while n_done < len(tasks) and seconds_saved >= 0:
            batch, began = tasks[n_done](), thread_time()
            if not any(batch.stored):
                break
            outcomes = run(batch)
            if n_jobs > 1:
                seconds_saved += _n_open(batch, outcomes) * SECONDS_TO_SEND
                seconds_saved -= (thread_time() - began) * (n_jobs - 1)
            yield n_done, outcomes
            n_done += 1
        rest = stack.enter_context(closing(share_out(run, tasks[n_done:], n_jobs)))
        for number, outcomes in rest:
            yield n_done + number, outcomes


def _n_open(batch: Batch, outcomes: Outcomes) -> int:
    count = 0
    for id, before in zip(batch.ids, batch.stored, strict=True):
        after = result if isinstance(result := outcomes.results.get(id), Stored) else before
        count += after is not None and after.is_open
    return count


def _run_batch(
    job: Callable[[Series], Any], context: Context, n_series: int, batch: Batch
) -> Outcomes:
    """The series take turns at each stage of a job, so its code stays in the processor's caches."""
    results, failures, warnings = outcomes = Outcomes({}, {}, {})
    under_way: dict[Any, Generator[None, None, Any]] = {}

    def attempt(id: Any, work: Callable[[Any], Any], argument: Any) -> None:
        """Runs a series' job, or the next stage of one that has given a generator."""
        try:
            result = work(argument)
            if isinstance(result, GeneratorType):
                under_way[id] = result
            elif id not in under_way:
                results[id] = result
        except Exception as error:  # whatever one series does, the rest go on
            if under_way.pop(id, None) and isinstance(error, StopIteration):
                results[id] = error.value
            else:
                plain = isinstance(error, ValueError | TypeError)
                failures[id] = str(error) if plain else f"{type(error).__name__}: {error}"
        if gathered:
            warnings[id] = list(dict.fromkeys([*warnings.get(id, ()), *gathered]))
            gathered.clear()

    def finish_all() -> None:
        in_step(under_way, lambda id: attempt(id, next, under_way[id]))

    lengths, n_rows = batch.past[1] if batch.past else [0] * len(batch.ids), 0
    with notices.collected() as gathered:
        for series, length in zip(batch.series(context, n_series), lengths, strict=True):
            attempt(series.id, job, series)
            if (n_rows := n_rows + length) >= ROWS_AT_ONCE:
                finish_all()
                n_rows = 0
        finish_all()
        if finish := getattr(job, "finish", None):
            finish(results)
    return outcomes


def _batches(ids: list[Any], n_jobs: int, largest: int) -> list[list[Any]]:
    """They shrink toward the end, so that the processes finish together."""
    batches, start = [], 0
    while start < len(ids):
        size = largest if n_jobs == 1 else min((len(ids) - start) // (2 * n_jobs) + 1, largest)
        batches.append(ids[start : start + size])
        start += size
    return batches
