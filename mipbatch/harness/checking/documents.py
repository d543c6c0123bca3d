"""An instance's JSON document, which is the form in which shrinking and mutation change it."""

from collections import defaultdict
from copy import deepcopy
from typing import Any

Document = dict[str, Any]
ENDS = ("lower", "upper")
LABELS = ("labels", "allowed")
_PER_TASK = (*ENDS, *LABELS, "values", "durations", "releases", "dues", "sizes", "weights")


def rules_of(document: Document) -> list[Document]:
    rule = document["compatibility"]
    return list(rule.get("rules", [rule]))


def loads_of(document: Document) -> list[Document]:
    return list(document.get("loads", ()))


def graphs_of(document: Document) -> list[Document]:
    return [rule for rule in rules_of(document) if "edges" in rule]


def columns_of(document: Document) -> list[tuple[Document, str]]:
    """Each list that has an entry for every task, apart from the ids, as the object that holds it and its key."""
    shop = document.get("shop", {})
    holders = (document, *loads_of(document), shop, shop.get("setups", {}), *rules_of(document))
    return [(holder, key) for holder in holders for key in _PER_TASK if holder.get(key)]


def with_tasks(document: Document, tasks: list[int]) -> Document:
    """A copy with the tasks at these positions. Without ids and pins, some may be repeated."""
    copy, places = deepcopy(document), defaultdict[int, list[int]](list)
    for place, task in enumerate(tasks):
        places[task].append(place)
    for holder, key in columns_of(copy):
        holder[key] = [holder[key][task] for task in tasks]
    for graph in graphs_of(copy):
        graph["edges"] = [[one, other] for a, b in graph["edges"] for one in places[a] for other in places[b]]
    if ids := document.get("ids"):
        copy["ids"] = [ids[task] for task in tasks]
    if pins := copy.get("shop", {}).get("pins"):
        names = {ids[task] if ids else str(task + 1): ids[task] if ids else str(k) for k, task in enumerate(tasks, 1)}
        for pin in pins:
            pin["tasks"] = [names[task] for task in pin["tasks"] if task in names]
        pins[:] = [pin for pin in pins if pin["tasks"]]
    return copy
