"""`verify`: the verifier, also for a plan in a file."""

import os

from mipbatch.core import verifier
from mipbatch.core.errors import InputError
from mipbatch.core.instance import Instance
from mipbatch.core.numbers import Number


def verify(instance: Instance, result: verifier.Claim | os.PathLike[str]) -> Number:
    """Check a schedule and return its objective, or raise VerificationError naming the batch and the rule.

    `result` is a Result, a Schedule, a plan's path, a dictionary in the JSON result format, or a list of batches in
    running order, each a list of ids (strings) or positions (integers from 0). A certificate of prices must
    prove its own bound, and any other the result's. Beyond that, a bound is only checked not to exceed the objective.
    """
    if not isinstance(instance, Instance):
        raise InputError(f"verify takes an Instance, not {type(instance).__name__}; use mipbatch.read for a file")
    if not isinstance(result, str | os.PathLike):
        return verifier.verify(instance, result)
    from mipbatch.io.earlier_plans import EarlierPlan

    plan = EarlierPlan(result)
    instance = plan.standing(instance, None)
    schedule = plan.checked(instance, plan.read(instance))
    return verifier.verify(schedule.instance, schedule)
