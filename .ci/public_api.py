"""Compares two versions of a crate, and fails if the later one breaks a promise of the earlier.

Usage: public_api.py OLD NEW, where X.json is rustdoc's JSON and X.metadata.json is cargo's.

Each version becomes a set of promises, one line each, and every old line must still be there.
Where adding something is a break, such as a variant of an exhaustive enum, the whole list is one
line. Signatures must stay as they are, since even a looser bound can break inference.
"""

import json
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

Json = Any

# No program on stable Rust can name these.
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}


# The signatures that were loosened on purpose, since every call that compiled still does: a part
# of the old promise, and what stands in its place.
LOOSENED = [
    (r"(: fn \w+.*?\()&mut Self", r"\1&Self", ("impl Transaction:", "TransactionCollection<")),
    (r"U: [\w:]*Clone, ", "", (": fn typed<",)),
    (r"filter\(Self, impl [\w:]*Into<Filter>", "filter<Form>(Self, impl IntoFilter<T, Form>", ("Cursor<T>: ",)),
    (r"fn find\((&Self), impl [\w:]*Into<Filter>", r"fn find<Form>(\1, impl IntoFilter<T, Form>", ("Collection<",)),
]


def tagged(value: Json) -> tuple[str, Json]:
    """The variant and the contents of an enum, as serde writes it."""
    if isinstance(value, str):
        return value, None
    [(tag, contents)] = value.items()
    return tag, contents


def listed(start: str, parts: Iterable[str], end: str = "") -> str:
    """The parts between `start` and `end`, or nothing if there are none."""
    text = ", ".join(parts)
    return start + text + end if text else ""


class Crate:
    """rustdoc's description of one version."""

    def __init__(self, description: Json) -> None:
        self.items = {int(key): item for key, item in description["index"].items()}
        self.origins = {int(key): entry["path"] for key, entry in description["paths"].items()}
        self.exports = sorted(self.exports_of(description["root"], ""))

    def exports_of(self, module: int, prefix: str) -> Iterator[tuple[str, int]]:
        """Each path that a program can import, with its item."""
        for child in self.items[module]["inner"]["module"]["items"]:
            kind, inner = tagged(self.items[child]["inner"])
            name = self.items[child]["name"]
            if kind == "use" and inner["is_glob"]:
                yield from self.exports_of(inner["id"], prefix)
                continue
            if kind == "use":
                name, child = inner["name"], inner["id"]
            yield prefix + name, child
            if child in self.items and "module" in self.items[child]["inner"]:
                yield from self.exports_of(child, f"{prefix}{name}::")

    def name(self, item: int) -> str:
        """Our own items go by their exported names, so that they may move between modules."""
        if item not in self.items:
            return "::".join(self.origins[item])
        exported = [path for path, target in self.exports if target == item]
        return exported[0] if exported else str(self.items[item]["name"])

    def path(self, path: Json) -> str:
        return self.name(path["id"]) + self.arguments(path["args"])

    def arguments(self, arguments: Json) -> str:
        if arguments is None:
            return ""
        kind, inner = tagged(arguments)
        if kind == "parenthesized":
            return self.call(inner["inputs"], inner["output"])
        parts = []
        for argument in inner["args"]:
            kind, value = tagged(argument)
            parts.append(self.type(value) if kind == "type" else str(value))
        for constraint in inner["constraints"]:
            kind, value = tagged(constraint["binding"])
            shown = self.type(value["type"]) if kind == "equality" else self.bounds(value)
            parts.append(f"{constraint['name']} = {shown}")
        return listed("<", parts, ">")

    def call(self, inputs: Iterable[Json], output: Json) -> str:
        result = f" -> {self.type(output)}" if output else ""
        return f"({', '.join(map(self.type, inputs))}){result}"

    def signature(self, signature: Json) -> str:
        return self.call((input for _name, input in signature["inputs"]), signature["output"])

    def type(self, type: Json) -> str:
        kind, inner = tagged(type)
        match kind:
            case "resolved_path":
                return self.path(inner)
            case "generic" | "primitive":
                return str(inner)
            case "tuple":
                return self.call(inner, None)
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {inner['len']}]"
            case "borrowed_ref":
                lifetime = f"{inner['lifetime']} " if inner["lifetime"] else ""
                return f"&{lifetime}{'mut ' * inner['is_mutable']}{self.type(inner['type'])}"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                traits = sorted(self.path(each["trait"]) for each in inner["traits"])
                return "dyn " + " + ".join([*traits, inner["lifetime"] or "'_"])
            case "function_pointer":
                return "fn" + self.signature(inner["sig"])
            case "qualified_path":
                return f"{self.type(inner['self_type'])}::{inner['name']}"
        raise ValueError(f"a kind of type that this script does not know: {kind}")

    def bounds(self, bounds: Iterable[Json]) -> str:
        parts = []
        for bound in bounds:
            kind, inner = tagged(bound)
            if kind == "trait_bound":
                parts.append("?" * (inner["modifier"] == "maybe") + self.path(inner["trait"]))
            else:
                parts.append(str(inner))
        return " + ".join(sorted(parts))

    def generics(self, generics: Json) -> str:
        """The parameters, and their bounds wherever those were written."""
        names, bounds = [], []
        for parameter in generics["params"]:
            name = parameter["name"]
            kind, inner = tagged(parameter["kind"])
            if kind == "type" and inner["is_synthetic"]:
                continue
            if kind == "type":
                names.append(
                    name + (f" = {self.type(inner['default'])}" if inner["default"] else "")
                )
                bounds += [f"{name}: {self.bounds([bound])}" for bound in inner["bounds"]]
            elif kind == "lifetime":
                names.append(name)
                bounds += [f"{name}: {longer}" for longer in inner["outlives"]]
            else:
                names.append(f"const {name}: {self.type(inner['type'])}")
        for predicate in generics["where_predicates"]:
            kind, inner = tagged(predicate)
            if kind == "bound_predicate":
                name = self.type(inner["type"])
                bounds += [f"{name}: {self.bounds([bound])}" for bound in inner["bounds"]]
            else:
                bounds += [f"{inner['lifetime']}: {longer}" for longer in inner["outlives"]]
        return listed("<", names, ">") + listed(" [where ", sorted(set(bounds)), "]")

    def promises(self) -> Iterator[str]:
        for path, item in self.exports:
            if item in self.items:
                yield from self.item_promises(path, self.items[item])
            else:
                yield f"{path} is {self.name(item)}"
        for item in self.items.values():
            if "impl" in item["inner"]:
                yield from self.impl_promises(item["inner"]["impl"])

    def item_promises(self, path: str, item: Json) -> Iterator[str]:
        kind, inner = tagged(item["inner"])
        generics = ""
        if isinstance(inner, dict) and "generics" in inner:
            generics = self.generics(inner["generics"])
        match kind:
            case "function":
                qualifiers = [word for word in ("async", "unsafe") if inner["header"][f"is_{word}"]]
                yield " ".join([*qualifiers, "fn", path + generics + self.signature(inner["sig"])])
                if inner["header"]["is_const"]:
                    yield f"{path} is const"
            case "struct":
                yield f"struct {path}{generics}"
                yield from self.field_promises(path, item, inner["kind"])
            case "enum":
                yield f"enum {path}{generics}"
                yield from self.variant_promises(path, item)
            case "trait":
                yield f"trait {path}{generics}: {self.bounds(inner['bounds'])}"
                yield from self.trait_promises(path, inner)
            case "type_alias" | "assoc_type" | "constant" | "assoc_const" | "static":
                value = self.type(inner["type"]) if inner["type"] else ""
                yield f"{kind} {path}{generics}: {value}{self.bounds(inner.get('bounds', []))}"
            case "module" | "macro":
                yield f"{kind} {path}"
            case _:
                raise ValueError(f"a kind of item that this script does not know: {kind}")

    def field_promises(self, path: str, item: Json, shape: Json) -> Iterator[str]:
        """For a struct or a variant."""
        kind, inner = tagged(shape)
        if kind == "tuple":
            fields, has_private = inner, None in inner
        elif inner is None:
            fields, has_private = [], False
        else:
            fields, has_private = inner["fields"], inner["has_stripped_fields"]
        public = [self.items[field] for field in fields if field is not None]
        for field in public:
            yield f"field {path}.{field['name']}: {self.type(field['inner']['struct_field'])}"
        if not has_private and "non_exhaustive" not in item["attrs"]:
            names = sorted(field["name"] for field in public)
            yield f"{path} is built ({kind}) from exactly {names}"

    def variant_promises(self, path: str, item: Json) -> Iterator[str]:
        enum = item["inner"]["enum"]
        variants = [self.items[variant] for variant in enum["variants"]]
        can_be_cast = all(each["inner"]["variant"]["kind"] == "plain" for each in variants)
        number = 0
        for variant in variants:
            name, inner = f"{path}::{variant['name']}", variant["inner"]["variant"]
            yield f"variant {name}"
            yield from self.field_promises(name, variant, inner["kind"])
            if inner["discriminant"]:
                number = int(inner["discriminant"]["value"])
            if can_be_cast:
                yield f"{name} as isize == {number}"
            number += 1
        if not enum["has_stripped_variants"] and "non_exhaustive" not in item["attrs"]:
            yield f"{path} is matched by exactly {sorted(each['name'] for each in variants)}"

    def trait_promises(self, path: str, trait: Json) -> Iterator[str]:
        required = []
        for member in (self.items[member] for member in trait["items"]):
            yield from self.item_promises(f"{path}::{member['name']}", member)
            kind, inner = tagged(member["inner"])
            default = {"function": "has_body", "assoc_type": "type", "assoc_const": "value"}[kind]
            if not inner[default]:
                required.append(member["name"])
        yield f"{path} is implemented by giving {sorted(required)}"
        if trait["is_dyn_compatible"]:
            yield f"dyn {path} is a type"

    def impl_promises(self, impl: Json) -> Iterator[str]:
        trait = impl["trait"]
        # A blanket impl is another crate's, and follows from the rest.
        if impl["blanket_impl"] or impl["is_negative"]:
            return
        if trait and self.name(trait["id"]).split("::")[-1] in UNSTABLE_TRAITS:
            return
        header = f"impl{self.generics(impl['generics'])} "
        header += f"{self.path(trait)} for " if trait else ""
        header += self.type(impl["for"])
        if trait:
            yield header
        for member in (self.items[member] for member in impl["items"]):
            # A trait fixes the signatures of its methods.
            if not trait or "assoc_type" in member["inner"]:
                for promise in self.item_promises(member["name"], member):
                    yield f"{header}: {promise}"


def feature_promises(features: dict[str, list[str]]) -> Iterator[str]:
    for feature in features:
        yield f"feature {feature}"
        enabled = [feature]
        for each in enabled:
            enabled += [other for other in features[each] if other in features.keys() - enabled]
        for other in enabled[1:]:
            yield f"feature {feature} enables {other}"


def promises_of(stem: str) -> set[str]:
    description = json.loads(Path(f"{stem}.json").read_bytes())
    [package] = json.loads(Path(f"{stem}.metadata.json").read_bytes())["packages"]
    crate = Crate(description)
    if not crate.exports:
        raise ValueError(f"{stem}.json describes no public item")
    return {*crate.promises(), *feature_promises(package["features"])}


def loosened(promise: str) -> str:
    for pattern, replacement, places in LOOSENED:
        if any(place in promise for place in places):
            promise = re.sub(pattern, replacement, promise)
    return promise


def main(old_stem: str, new_stem: str) -> int:
    old, new = set(map(loosened, promises_of(old_stem))), promises_of(new_stem)
    broken, added = sorted(old - new), sorted(new - old)
    for promise in broken:
        print(f"  broken: {promise}")
    for promise in added if broken else []:
        print(f"  new:    {promise}")
    print(f"{len(old)} promises, {len(broken)} broken, {len(added)} new.")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
