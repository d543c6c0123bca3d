"""The ground truth: models and exhaustive search, which share no code with the methods that they check."""
