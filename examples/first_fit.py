"""An exact algorithm for P2: by rising upper end, each task joins the first batch that can take it.

mipbatch crosscheck --algorithm examples/first_fit.py:batches --problem P2
"""


def batches(instance):
    made = []
    for task in sorted(range(instance.n), key=lambda task: instance.upper[task]):
        for batch in made:
            if len(batch) < instance.capacity and instance.compatible(task, batch[0]):
                batch.append(task)
                break
        else:
            made.append([task])
    return made
