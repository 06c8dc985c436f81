"""Fails if a Rust file imports from a later layer of its crate, or if some files import each other."""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

Module = tuple[str, ...]

# A module may import the layers before its own. Modules that share a layer may not import each other.
LAYERS: dict[str, list[str]] = {
    "core/src": ["error hash prefetch simd", "time", "measure", "chance", "graph", "mining", "aggregate", "anomaly"],
    "io/src": [
        "error message batch",
        "reporter schema",
        "options",
        "source",
        "storage",
        "format",
        "table store",
        "live",
    ],
    "udfs/src": [],
    "src": ["runtime", "scan", "operators", "sql", "session", "ingest watch report cluster", "cli"],
}

COMMENT_OR_LITERAL = re.compile(r'//[^\n]*|/\*.*?\*/|r(#+)".*?"\1|"(?:\\.|[^"\\])*"|\'(?:\\.|[^\'\\])\'', re.DOTALL)
INLINE_TESTS = re.compile(r"#\[cfg\(test\)\]\s*mod \w+ \{.*", re.DOTALL)
PATH_START = re.compile(r"(?<![\w:])(?:\w+::)+")


def module_of(file: Path, root: Path) -> Module:
    parts = file.relative_to(root).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


def expand(tokens: list[str], prefix: Module = ()) -> Iterator[Module]:
    """Takes one path off the end of `tokens`, and gives each path that its braces stand for."""
    while tokens:
        token = tokens.pop()
        if token == "{":
            while tokens and tokens[-1] != "}":
                yield from expand(tokens, prefix)
                while tokens and tokens[-1] not in ",}":
                    tokens.pop()
                if tokens and tokens[-1] == ",":
                    tokens.pop()
            del tokens[-1:]
            return
        prefix += (token,)
        if tokens[-1:] != ["::"]:
            break
        tokens.pop()
    yield prefix


def paths_in(source: str) -> Iterator[Module]:
    """Every path with `::` in the code, whether in a `use` or in an expression."""
    code = INLINE_TESTS.sub("", COMMENT_OR_LITERAL.sub(" ", source))
    end = 0
    for start in PATH_START.finditer(code):
        if start.start() < end:
            continue
        end = start.end()
        end = code.index(";", end) if code[end] == "{" else end + len(re.split(r"\W", code[end:], maxsplit=1)[0])
        yield from expand(re.findall(r"::|\w+|\S", code[start.start() : end])[::-1])


def imports(module: Module, source: str, modules: set[Module]) -> set[Module]:
    """The other files of the crate that `source` names."""
    found: set[Module] = set()
    for path in paths_in(source):
        base = module
        if path[0] == "crate":
            base, path = (), path[1:]
        elif path[0] not in ("super", "self") and module + path[:1] not in modules:
            continue
        for name in path:
            if name == "super":
                base = base[:-1]
            elif (*base, name) in modules:
                base = (*base, name)
            elif name != "self":
                break
        found.add(base)
    return found - {module}


def faults(root: Path, layers: list[str]) -> list[str]:
    """What is wrong with the imports of the crate whose source is in `root`."""
    files = {module_of(file, root): file for file in sorted(root.rglob("*.rs")) if file != root / "main.rs"}
    graph = {module: imports(module, file.read_text(), set(files)) for module, file in files.items()}
    layer = {name: number for number, names in enumerate(layers) for name in names.split()}
    unplaced = {module[0] for module in files if module} - set(layer) if layers else set()
    if unplaced:
        return [f"{root / name} is in no layer; add it to LAYERS in {Path(__file__).name}" for name in sorted(unplaced)]
    found = [
        f"{files[module]} imports {files[target]}, which is not in an earlier layer"
        for module, targets in graph.items()
        for target in sorted(targets)
        if layers and module and target[:1] != module[:1] and (not target or layer[target[0]] >= layer[module[0]])
    ]
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        found.append("a cycle of imports: " + " -> ".join(str(files[module]) for module in reversed(error.args[1])))
    return found


def main() -> None:
    project = Path(__file__).resolve().parent.parent
    found = [fault for root, layers in LAYERS.items() for fault in faults(project / root, layers)]
    if found:
        sys.exit("\n".join(found))


if __name__ == "__main__":
    main()
