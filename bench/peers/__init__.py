"""The methods that dgpc is timed against. Each module has ``measure(problem, accuracies)``."""
