"""Hooks that aim schemathesis at data that exists, since random requests are mostly refused.

Each operation is noted in the file `tried`, and in `succeeded` once it has got a 2xx.
"""

import itertools

import schemathesis

# So that no operation spoils what another needs, in whichever order they run.
IDS = {"DELETE": "2", "PUT": "4"}
NAMES = itertools.cycle(["profile", "others"])
QUERIES = itertools.cycle(
    [
        {},
        {"count": "true"},
        {"project": '{"title":1}', "sort": "-id", "limit": "1"},
        {"group": '{"by":"done","count":"n"}'},
        {"join": '{"from":"notes","local":"id","foreign":"id"}', "unwind": "tags"},
    ]
)


@schemathesis.hook
def before_call(context, case, kwargs):
    method, path = case.method.upper(), case.operation.path
    case.query = {}
    for header in ["If-Match", "If-None-Match"]:
        (case.headers or {}).pop(header, None)
    if "{name}" in path:
        case.path_parameters["name"] = "settings" if "{id}" in path else next(NAMES)
    if "{id}" in path:
        case.path_parameters["id"] = IDS.get(method, "1")
    elif method in ["PATCH", "DELETE"]:
        case.query = {"id": "3"}
    elif method == "GET" and path == "/api/todos":
        case.query = next(QUERIES)


@schemathesis.hook
def after_call(context, case, response):
    for file in ["tried", "succeeded"] if response.status_code < 300 else ["tried"]:
        with open(file, "a") as notes:
            print(case.operation.label, file=notes)
