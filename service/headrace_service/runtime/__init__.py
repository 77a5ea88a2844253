"""What calls run in: settings, worker processes and metrics."""
