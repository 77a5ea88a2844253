"""A call's progress as a bar on stderr."""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from headrace import v1
from headrace.streaming import OnProgress


@contextmanager
def progress_bar(call: str) -> Iterator[OnProgress]:
    """The bar is the share of the work that is done, or of the time limit if more of that is gone."""
    with tqdm(desc=call, total=1.0, bar_format="{desc} |{bar:20}| {elapsed}{postfix}", leave=False) as bar:

        def show(progress: v1.Progress) -> None:
            limit = progress.time_limit.ToMilliseconds()
            spent = progress.elapsed.ToMilliseconds() / limit if limit else 0.0
            bar.n = min(max(progress.done, spent), 1.0)
            stage = "".join(filter(str.isprintable, progress.stage))
            gap = f", gap {progress.relative_gap:.2%}" if progress.HasField("relative_gap") else ""
            bar.set_postfix_str(stage + gap)

        yield show
