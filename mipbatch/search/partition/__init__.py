"""The makespan on one machine as a partition into small batches: an LP with subset-row cuts, and programs under it."""
