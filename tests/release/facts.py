"""Facts about a release: how they are made from answers, stored and compared.

A fact has a subject, such as "command replay --step", a name and a value. Later code must give
the same value, except that:

- a list is a set, and may gain members;
- the list named `required` may only lose members;
- the limits named `least` and `most` may only widen. None is no limit.
"""

import json
import math
from collections import Counter, defaultdict
from fnmatch import fnmatchcase

# The fields that say which row of a table this is, so that rows may be added.
ROW_NAMES = (
    "id figure parameter predictor action device load time feeder term zone kind cause outcome "
    "supply_unit grid county"
)
# Sentences for people. Their presence is recorded, but never their wording.
WORDING = {"warnings", "assumptions", "message", "mend", "error", "description", "note"}
JSON_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}
GONE = "gone"


def fields(subject, answer):
    """The JSON types of an answer's fields. Null is not a type, since it means "not known"."""
    found = defaultdict(lambda: defaultdict(set))

    def visit(place, name, value):
        types = found[place][name]
        if isinstance(value, dict):
            types.add("object")
            for key, item in value.items():
                visit(f"{place} {name}".strip(), key, item)
        elif isinstance(value, list | tuple):
            types.add("array")
            for item in value:
                visit(place, f"{name}[]", item)
        elif value is not None:
            types.add(JSON_TYPES[type(value)])

    visit(subject, "", json.loads(json.dumps(answer)))
    return {
        place: {
            name or "(whole)": sorted(types - {"integer"} if "number" in types else types)
            for name, types in names.items()
            # A list of warnings may be empty next time.
            if not (name.endswith("[]") and name[:-2] in WORDING)
        }
        for place, names in found.items()
    }


def figures(subject, answer):
    """An answer's values, with one subject for each row."""
    found, seen = defaultdict(dict), Counter()
    if isinstance(answer, list):
        found[subject]["order"] = " ".join(row["device"] for row in answer)

    def visit(place, name, value):
        if isinstance(value, dict):
            for key, item in value.items():
                if key not in WORDING:
                    visit(place, f"{name}.{key}".lstrip("."), item)
        elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
            table = f"{place} {name}".strip()
            for row in value:
                names = [str(row[key]) for key in ROW_NAMES.split() if row.get(key)]
                seen[row_place := " ".join([table, *names[:2]])] += 1
                if seen[row_place] > 1 or not names:
                    row_place += f" #{seen[row_place]}"
                visit(row_place, "", row)
        elif isinstance(value, float):
            found[place][name] = float(f"{value:.10g}")
        else:
            found[place][name] = json.dumps(value) if isinstance(value, list) else value

    visit(subject, "", answer)
    return dict(found)


def accepted(subject, schema, root=None):
    """The types, choices and limits that a JSON Schema accepts, for each field."""
    root, found = root or schema, {}
    about = found[subject] = {"types": []}

    def visit(part):
        if "$ref" in part:
            visit(root["$defs"][part["$ref"].rpartition("/")[2]])
        if "type" not in part:
            for option in part.get("anyOf", []) + part.get("oneOf", []) + part.get("allOf", []):
                visit(option)
            return
        types = [part["type"]] if isinstance(part["type"], str) else part["type"]
        about["types"] = sorted({*about["types"], *types, *["integer"] * ("number" in types)})
        if choices := [part["const"]] if "const" in part else part.get("enum"):
            about["choices"] = sorted([*about.get("choices", []), *choices])
        if {"number", "integer"} & set(types):
            about["least"] = part.get("minimum", part.get("exclusiveMinimum"))
            about["most"] = part.get("maximum", part.get("exclusiveMaximum"))
        if "object" in types:
            about["required"] = sorted(part.get("required", []))
        for name, field in part.get("properties", {}).items():
            found.update(accepted(f"{subject}.{name}", field, root))
        if "items" in part:
            found.update(accepted(f"{subject}[]", part["items"], root))

    visit(schema)
    return found


def write(path, facts):
    """One subject on each line. An existing record is never replaced."""
    with path.open("x", encoding="utf-8") as file:
        for subject in sorted(facts):
            print(subject, json.dumps(facts[subject], sort_keys=True), sep="\t", file=file)


def read(path):
    lines = (line.split("\t") for line in path.read_text(encoding="utf-8").splitlines())
    return {subject: json.loads(about) for subject, about in lines}


def holds(name, then, now):
    if name == "required" and isinstance(now, list):
        return set(now) <= set(then)
    if name in ("least", "most") and now != GONE:
        if now is None or then is None:
            return now is None
        return now <= then if name == "least" else now >= then
    if isinstance(then, list):
        return isinstance(now, list) and all(member in now for member in then)
    if isinstance(then, float) and type(now) in (int, float):
        return math.isclose(then, now, rel_tol=1e-7, abs_tol=1e-13)
    return then == now


def breaches(record, present, corrections=()):
    """A sentence for each recorded fact that no longer holds, and for each idle correction."""
    found, used = [], []
    for subject, about in record.items():
        for name, then in about.items():
            fact, now = f"{subject}: {name}", present.get(subject, {}).get(name, GONE)
            if holds(name, then, now):
                continue
            excuses = [each for each in corrections if _excuses(each, fact, name, now)]
            used += excuses
            if excuses:
                continue
            if isinstance(then, list) and isinstance(now, list) and name != "required":
                found.append(f"{fact} has lost {[each for each in then if each not in now]}")
            else:
                found.append(f"{fact} was {then!r}, and is now {now if now == GONE else repr(now)}")
    idle = [each["fact"] for each in corrections if each not in used]
    return found + [f"The correction of {fact!r} excuses nothing" for fact in idle]


def _excuses(correction, fact, name, now):
    if not fnmatchcase(fact, correction["fact"].replace("[", "[[]")):
        return False
    if not correction.get("reason", "").strip():
        return False
    if not fact.startswith("figure ") and (name != "default" or now == GONE):
        return False
    return "now" not in correction or holds(
        name, None if correction["now"] == "null" else correction["now"], now
    )
