"""Instances, schedules, results and the verifier."""
