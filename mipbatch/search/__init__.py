"""The NP-hard cases: bounds, sweep, annealing, exact finishes, and the loop that joins them."""
