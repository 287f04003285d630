"""Finds the breaks that cargo-semver-checks does not see in rustdoc's JSON.

    rust_api.py items OLD.json NEW.json       changed types, and lost re-exports of other crates' items
    rust_api.py features OLD.toml NEW.toml    features that are gone, or no longer turned on by another
"""

import json
import subprocess
import sys
from pathlib import Path


class Crate:
    """The public items of a crate, each as its path and its type."""

    def __init__(self, file):
        document = json.loads(Path(file).read_text())
        self.index, self.paths = document["index"], document["paths"]
        self.items = set()
        root = self.index[str(document["root"])]
        self.visit(root, root["name"], None)

    def visit(self, item, path, owner):
        [(kind, inner)] = item["inner"].items()
        if kind == "module":
            self.visit_all(inner["items"], path, None)
        elif kind in ("struct", "enum", "variant"):
            owner = owner or item["name"]
            self.visit_all(inner.get("variants", []), path, owner, all_public=True)
            self.visit_all(fields(inner), path, owner, all_public=kind == "variant")
            for each in inner.get("impls", []):
                self.visit_impl(self.index[str(each)]["inner"]["impl"], path, owner)
        elif kind == "trait":
            self.visit_all(inner["items"], path, None, all_public=True)
        elif kind == "function":
            inputs = [each for _name, each in inner["sig"]["inputs"]]
            self.add(path, [inputs, inner["sig"]["output"]], owner)
        elif kind == "struct_field":
            self.add(path, inner, owner)
        elif kind in ("constant", "static", "type_alias", "assoc_const", "assoc_type"):
            self.add(path, inner["type"], owner)

    def visit_all(self, ids, path, owner, all_public=False):
        for each in ids:
            item = self.index.get(str(each))
            if not item or not (all_public or item["visibility"] == "public"):
                continue
            if "use" in item["inner"]:
                self.visit_use(item["inner"]["use"], path)
            else:
                self.visit(item, f"{path}::{item['name']}", owner)

    def visit_use(self, use, path):
        if not use["is_glob"]:
            path = f"{path}::{use['name']}"
        # Only the name, since an item may move to another crate and be re-exported from there.
        self.items.add((path, ""))
        if item := self.index.get(str(use["id"])):
            self.visit(item, path, None)

    def visit_impl(self, impl, path, owner):
        if impl["trait"] is None:
            self.visit_all(impl["items"], path, owner)
        elif not impl["is_synthetic"] and not impl["blanket_impl"] and self.is_public(impl["trait"]):
            path = f"<{path} as {self.plain(impl['trait'], owner)}>"
            # It lets a constant stand as a pattern, and no constant of this type can be made.
            if path == "<ipdc_net::Interface as StructuralPartialEq>":
                return
            self.add(path, impl["for"], owner)
            types = [each for each in impl["items"] if "assoc_type" in self.index[str(each)]["inner"]]
            self.visit_all(types, path, owner, all_public=True)

    def is_public(self, value):
        """Whether a type names no item that is private to this crate."""
        if isinstance(value, list):
            return all(self.is_public(each) for each in value)
        if not isinstance(value, dict):
            return True
        item = self.index.get(str(value.get("id")))
        if item and item["visibility"] != "public":
            return False
        return self.is_public(list(value.values()))

    def add(self, path, value, owner):
        self.items.add((path, self.plain(value, owner)))

    def plain(self, value, owner):
        """A type as text, without what may differ for the same type: IDs, modules, `Self`, lifetimes."""
        if isinstance(value, list):
            parts = [self.plain(each, owner) for each in value]
            return ", ".join(part for part in parts if part)
        if not isinstance(value, dict):
            return "" if value is None else str(value)
        if value == {"generic": "Self"} and owner:
            return owner
        if "path" in value and "id" in value:
            known = self.paths.get(str(value["id"]))
            name = known["path"][-1] if known else value["path"].split("::")[-1]
            arguments = self.plain(value["args"], owner)
            return f"{name}<{arguments}>" if arguments and name != owner else name
        parts = []
        for key, each in value.items():
            if key == "lifetime" and each != "'static":
                continue
            text = self.plain(each, owner)
            if key in ("resolved_path", "primitive", "type", "angle_bracketed", "args", "constraints"):
                parts.append(text)
            else:
                parts.append(f"{key}({text})")
        return " ".join(part for part in parts if part)


def fields(inner):
    kind = inner.get("kind")
    if not isinstance(kind, dict):
        return []
    [shape] = kind.values()
    return shape if isinstance(shape, list) else shape["fields"]


def items(file):
    return {f"{path}: {text}" if text else path for path, text in Crate(file).items}


def features(manifest):
    command = ["cargo", "metadata", "--no-deps", "--format-version=1", "--manifest-path", manifest]
    found = set()
    for package in json.loads(subprocess.check_output(command))["packages"]:
        for name, implied in package["features"].items():
            found.add(f"{package['name']}: feature {name}")
            for each in implied:
                if each in package["features"]:
                    found.add(f"{package['name']}: feature {name} turns on {each}")
    return found


read = {"items": items, "features": features}[sys.argv[1]]
lost = read(sys.argv[2]) - read(sys.argv[3])
if lost:
    sys.exit("Released, and now gone or changed:\n  " + "\n  ".join(sorted(lost)))
