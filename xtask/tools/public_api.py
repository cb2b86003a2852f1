"""Lists the documented interface of the library crates from rustdoc's JSON, and checks it against the released one.

    python xtask/tools/public_api.py check DOC_DIR xtask/released/api.txt
    python xtask/tools/public_api.py list DOC_DIR > xtask/released/api.txt      # at a release

Each line is one promise: a signature, a field, a variant, a trait implementation, or the complete set of members of
a type that users may match on or implement. A check fails if a released line is gone.
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

AUTO_TRAITS = {"Send", "Sync", "Unpin"}
UNSEEN = {"id", "is_synthetic", "has_body", "is_c_variadic", "abi", "generic_params"}


def render(node: Any) -> str:
    """A type or signature without what callers cannot see: module paths, item numbers and argument names."""
    if isinstance(node, list):
        return ", ".join(filter(None, map(render, node)))
    if not isinstance(node, dict):
        return "" if node in (None, False, "none") else str(node)
    if "path" in node:
        name = node["path"].split("::")[-1]
        return f"{name}<{arguments}>" if (arguments := render(node["args"])) else str(name)
    if "inputs" in node and "is_c_variadic" in node:
        return f"({render([kind for _, kind in node['inputs']])}) -> {render(node['output']) or '()'}"
    if "is_mutable" in node and "type" in node:
        return f"&{render(node.get('lifetime'))}{' mut' * node['is_mutable']} {render(node['type'])}"
    marked = {"slice", "array", "tuple", "impl_trait", "dyn_trait"}
    parts = (
        key if value is True else f"{key}({render(value)})" if key in marked else render(value)
        for key, value in node.items()
        if key not in UNSEEN
    )
    return " ".join(filter(None, parts))


def promises(index: dict[str, Any], item: dict[str, Any], path: str) -> Iterator[str]:
    ((kind, inner),) = item["inner"].items()

    def members(ids: list[int | None]) -> list[dict[str, Any]]:
        return [index[str(i)] for i in ids if str(i) in index]

    children: list[dict[str, Any]] = []
    is_open = "non_exhaustive" in str(item["attrs"])
    if kind == "module":
        for child in members(inner["items"]):
            use = child["inner"].get("use")
            if use is None:
                yield from promises(index, child, f"{path}::{child['name']}")
            elif str(use["id"]) in index:
                yield from promises(index, index[str(use["id"])], f"{path}::{use['name']}")
            else:
                yield f"{path}::{use['name']} re-export"
    elif kind in ("struct", "variant"):
        shape = inner["kind"] if isinstance(inner["kind"], dict) else {"tuple": []}
        named = shape.get("plain") or shape.get("struct")
        fields = named["fields"] if named else shape["tuple"]
        children = members(fields)
        if not is_open and len(children) == len(fields) and not (named and named["has_stripped_fields"]):
            yield f"{path} has exactly the fields [{', '.join(child['name'] for child in children)}]"
    elif kind == "enum":
        children = members(inner["variants"])
        if not is_open:
            yield f"{path} has exactly the variants [{', '.join(child['name'] for child in children)}]"
    elif kind == "trait":
        children = members(inner["items"])
        required = [child["name"] for child in children if not child["inner"].get("function", {}).get("has_body")]
        yield f"{path} requires [{', '.join(required)}] and [{render(inner['bounds'])}]"
    elif kind == "function":
        yield f"{path} fn {render(inner['sig'])} {render(inner['generics'])}".strip()
    else:
        yield f"{path}: {render(inner.get('type', inner) if isinstance(inner, dict) else inner)}"
    if kind in ("struct", "enum", "trait"):
        yield f"{path} {kind} {render(inner['generics'])}".strip()
        for block in (found["inner"]["impl"] for found in members(inner.get("impls", inner.get("implementations")))):
            if block["trait"] is None:
                children += members(block["items"])
            elif not block["blanket_impl"] and not block["is_negative"]:
                if not block["is_synthetic"] or render(block["trait"]) in AUTO_TRAITS:
                    yield f"{path}: {render(block['for'])} implements {render(block['trait'])}"
    for child in children:
        yield from promises(index, child, f"{path}::{child['name']}")


def listing(folder: Path) -> set[str]:
    lines: set[str] = set()
    for file in folder.glob("*.json"):
        crate = json.loads(file.read_text())
        lines.update(promises(crate["index"], crate["index"][str(crate["root"])], file.stem))
    return lines


def unaliased(line: str) -> str:
    """`checked_serde!` implements its traits for an alias of the type, which is the same promise."""
    return re.sub(r"::(\w+): Target implements", r"::\1: \1 implements", line)


if __name__ == "__main__":
    found = set(map(unaliased, listing(Path(sys.argv[2]))))
    if sys.argv[1] == "list":
        print("\n".join(sorted(found)))
    else:
        released = Path(sys.argv[3]).read_text().splitlines()
        if broken := [line for line in released if unaliased(line) not in found]:
            sys.exit("released, but gone or changed:\n" + "\n".join(broken))
        print(f"all {len(released)} released items are there")
