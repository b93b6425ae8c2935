"""The pages of public Python: every name in the `__all__` of a public module."""

import ast
import inspect
import pkgutil
import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import beamctl

from . import docstrings
from .keys import Reference, anchor

_LAYERS = ("studies", "synthesis", "calibration", "drivers", "controller")
_LISTED_SECTIONS = ("Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns")
_LINE_LENGTH = 88


def write(reference: Reference) -> None:
    """Add a page for `beamctl` itself, one for its studies, and one for each layer."""
    modules = [each for each in _public_modules(beamctl) if getattr(each, "__all__", None)]
    # A name that several modules export is described in a layer, in the first that has it.
    homes: dict[tuple[str, int], ModuleType] = {}
    for module in sorted(modules, key=lambda each: _page(each) == "python.md"):
        for name in module.__all__:
            homes.setdefault((name, id(getattr(module, name))), module)
    for page in dict.fromkeys(map(_page, modules)):
        first, *others = [each for each in modules if _page(each) == page]
        reference.page(page, f"Python: `{first.__name__}`")
        for module in (first, *others):
            reference.add(f"## {module.__name__}", docstrings.description(module))
            exported = {name: getattr(module, name) for name in sorted(module.__all__)}
            home = {name: homes[name, id(value)] for name, value in exported.items()}
            targets = {name: _link(home[name], name).removeprefix(page) for name in exported}
            links = [f"[`{name}`]({target})" for name, target in targets.items()]
            reference.add(", ".join(links) + ".")
            for name, value in exported.items():
                if home[name] is module:
                    reference.add(f"### {_heading(module, name)}", *_described(name, value))


def _public_modules(module: ModuleType) -> Iterator[ModuleType]:
    yield module
    for name in sorted(each.name for each in pkgutil.iter_modules(getattr(module, "__path__", []))):
        if not name.startswith("_"):
            yield from _public_modules(import_module(f"{module.__name__}.{name}"))


def _page(module: ModuleType) -> str:
    layer = [*module.__name__.split("."), ""][1]
    return f"python-{layer}.md" if layer in _LAYERS else "python.md"


def _heading(module: ModuleType, name: str) -> str:
    """Name it with its module; anchors have no case, so `store` would otherwise be `Store`."""
    called = "()" if inspect.isfunction(getattr(module, name)) else ""
    twin = called and name.lower() in (each.lower() for each in module.__all__ if each != name)
    return f"{module.__name__.rpartition('.')[2]}.{name}{called}{' function' if twin else ''}"


def _link(module: ModuleType, name: str) -> str:
    return f"{_page(module)}#{anchor(_heading(module, name))}"


def _described(name: str, value: Any) -> Iterator[str]:
    value = inspect.unwrap(value)
    if inspect.isfunction(value):
        yield _signature(name, _definition(value))
        yield from _docstring(value)
    elif inspect.isclass(value):
        yield from _class(name, value)
    elif inspect.ismodule(value):
        yield docstrings.summary(value)
    elif isinstance(value, str | int | float | tuple) or type(value).__module__ == "typing":
        yield f"```python\n{name} = {value!r}\n```"
    else:
        yield f"A `{type(value).__name__}`."


def _class(name: str, cls: type) -> Iterator[str]:
    """Yield a class's fields and methods, with those that it has from beamctl's other classes."""
    members: dict[str, tuple[type, ast.stmt]] = {}
    for owner in reversed(cls.__mro__):
        if owner.__module__.startswith("beamctl") and (definition := _definition(owner)):
            for node in definition.body:
                if isinstance(node, ast.AnnAssign):
                    members[ast.unparse(node.target)] = owner, node
                elif isinstance(node, ast.FunctionDef):
                    members[node.name] = owner, node
    public = {key: member for key, member in members.items() if not key.startswith("_")}
    if "__init__" in members:
        yield _signature(name, members["__init__"][1])
    else:
        bases = ", ".join(each.__name__ for each in cls.__bases__ if issubclass(each, Exception))
        lines = [f"class {name}({bases})" if bases else f"class {name}"]
        lines += [
            ast.unparse(node) for _, node in public.values() if isinstance(node, ast.AnnAssign)
        ]
        yield "```python\n" + "\n    ".join(lines) + "\n```"
    yield from _docstring(cls)
    for key, (owner, node) in public.items():
        if isinstance(node, ast.FunctionDef):
            member = getattr(owner, key)
            yield f"#### `{name}.{key}`"
            yield _signature(key, node, is_property=not callable(member))
            yield from _docstring(member)


def _docstring(owner: Any) -> Iterator[str]:
    for title, text in docstrings.sections(owner).items():
        if title:
            yield f"**{title}**"
        if title in _LISTED_SECTIONS:
            items = [f"- `{name}`: {said}" for name, said in docstrings.entries(text)]
            yield "\n".join(item.removesuffix(": ") for item in items)
        else:
            yield docstrings.markdown(text)


def _signature(name: str, node: Any, *, is_property: bool = False) -> str:
    """Write a signature with the source's own annotations, which name types as readers do."""
    returns = ast.unparse(node.returns) if node.returns and node.name != "__init__" else ""
    if is_property:
        return f"```python\n{name}: {returns}\n```"
    arguments = [each for each in _split(ast.unparse(node.args)) if each not in ("self", "cls")]
    arguments = [re.sub(r"^(\w+: [^=]+)=", r"\1 = ", each) for each in arguments]
    end = f") -> {returns}" if returns else ")"
    text = f"{name}({', '.join(arguments)}{end}"
    if len(text) > _LINE_LENGTH:
        text = f"{name}(\n" + "".join(f"    {each},\n" for each in arguments) + end
    return f"```python\n{text}\n```"


def _split(arguments: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    whole: list[str] = []
    for piece in arguments.split(", "):
        if whole and sum(map(whole[-1].count, "([{")) > sum(map(whole[-1].count, ")]}")):
            whole[-1] += f", {piece}"
        elif piece:
            whole.append(piece)
    return whole


def _definition(defined: Any) -> Any:
    return _definitions(defined.__module__).get(defined.__name__)


@cache
def _definitions(module: str) -> dict[str, ast.stmt]:
    body = ast.parse(inspect.getsource(sys.modules[module])).body
    return {each.name: each for each in body if isinstance(each, ast.ClassDef | ast.FunctionDef)}
