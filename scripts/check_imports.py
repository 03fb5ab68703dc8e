#!/usr/bin/env python3
"""Fails if the imports of any crate form a cycle among its modules.

The files of one folder may import each other, but sibling folders, and a crate's top-level modules,
import one way only.

A path counts as an import of the deepest module that it names, so a file that takes an item from
its parent's re-exports depends on that parent. Unit tests are left out. Arguments, if any, are
folders to report on, such as `engine/src/pool`.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Module = tuple[str, ...]
Graph = dict[Module, set[Module]]

NOT_CODE = re.compile(r'//[^\n]*|r(#+)".*?"\1|\'\\?.\'|"(?:\\.|[^"\\])*"', re.DOTALL)
INLINE_TESTS = re.compile(r"#\[cfg\(test\)\]\s*mod \w+ \{.*", re.DOTALL)
PATH_START = re.compile(r"(?<![\w:])(?<!pub\(in )\w+::")
TOKEN = re.compile(r"\s*(\w+|::|\S|$)")


def read_paths(code: str, at: int) -> tuple[list[Module], int]:
    """Reads a path or a `use` tree, such as `a::{b, c::d}`. Gives its paths, and where it ends."""
    token, at = next_token(code, at)
    if token == "{":
        paths: list[Module] = []
        while token not in ("}", "") and next_token(code, at)[0] != "}":
            found, at = read_paths(code, at)
            paths += found
            token, at = next_token(code, at)
            while token not in (",", "}", ""):
                token, at = next_token(code, at)
        return paths, at if token == "}" else next_token(code, at)[1]
    following, after = next_token(code, at)
    if following != "::":
        return [(token,)], at
    rest, at = read_paths(code, after)
    return [(token, *path) for path in rest], at


def next_token(code: str, at: int) -> tuple[str, int]:
    match = TOKEN.match(code, at)
    return (match[1], match.end()) if match else ("", at)


def imports(module: Module, source: str, modules: set[Module]) -> Iterator[Module]:
    code = INLINE_TESTS.sub("", NOT_CODE.sub("", source))
    for start in PATH_START.finditer(code):
        for path in read_paths(code, start.start())[0]:
            target = module
            for name in path:
                if name == "crate":
                    target = ()
                elif name == "super":
                    target = target[:-1]
                elif (*target, name) in modules:
                    target = (*target, name)
                elif name != "self":
                    break
            if target != module:
                yield target


def file_graph(folder: Path) -> Graph:
    files: dict[Module, Path] = {}
    for file in sorted(folder.rglob("*.rs")):
        parts = file.relative_to(folder).with_suffix("").parts
        if not any(part.endswith("tests") for part in parts):
            is_index = parts[-1] == "mod" or parts in (("lib",), ("main",))
            files[parts[:-1] if is_index else parts] = file
    return {name: set(imports(name, file.read_text(), set(files))) for name, file in files.items()}


def sibling_graph(files: Graph) -> Graph:
    """An import between two files is also one between the sibling modules that hold them."""
    siblings: Graph = defaultdict(set)
    folders = {module[:-1] for module in files}
    for source, targets in files.items():
        for target in targets:
            for depth, (ours, theirs) in enumerate(zip(source, target, strict=False), start=1):
                if ours != theirs:
                    if depth == 1 or {source[:depth], target[:depth]} <= folders:
                        siblings[source[:depth]].add(target[:depth])
                    break
    return siblings


def cycles(graph: Graph) -> Iterator[list[Module]]:
    """Gives cycles until breaking one import of each would leave none."""
    remaining = {module: set(targets) for module, targets in graph.items()}
    while True:
        try:
            TopologicalSorter(remaining).prepare()
        except CycleError as error:
            cycle: list[Module] = error.args[1][::-1]
            remaining[cycle[0]].remove(cycle[1])
            yield cycle
        else:
            return


def main() -> int:
    root = Path(__file__).resolve().parent.parent
    reports: set[str] = set()
    for folder in sorted(root.glob("*/src")):
        files = file_graph(folder)
        for cycle in cycles(sibling_graph(files)):
            names = [str(folder.relative_to(root).joinpath(*module)) for module in cycle]
            if any(name.startswith(tuple(sys.argv[1:]) or "") for name in names):
                reports.add(" -> ".join(names))
    for report in sorted(reports):
        print(f"import cycle: {report}", file=sys.stderr)
    return 1 if reports else 0


if __name__ == "__main__":
    sys.exit(main())
