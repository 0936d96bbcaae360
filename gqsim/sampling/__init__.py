"""From samples to an answer: lanes, stopping, diagnostics and executors."""
