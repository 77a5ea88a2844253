"""What calls run in: settings, the queue, worker processes, deadlines, logs, metrics, traces and Dask."""
