"""Finds the checks that the daemon's commit makes, and takes one out of a running program."""

import ast
import inspect
import textwrap

from beamctl.controller.daemon._array import gate


def _source(name):
    return ast.parse(textwrap.dedent(inspect.getsource(getattr(gate.ArrayGate, name))))


def _checks_in(tree):
    """Return the statements of a function that are checks: each `if`."""
    return [each for each in tree.body[0].body if isinstance(each, ast.If)]


def check_names():
    """Return `method:index` for each check in `ArrayGate.check` and the methods that it calls."""
    calls = [node.func for node in ast.walk(_source("check")) if isinstance(node, ast.Call)]
    methods = [call.attr for call in calls if ast.unparse(call).rpartition(".")[0] == "self"]
    names = []
    for method in (*methods, "check"):
        count = len(_checks_in(_source(method)))
        assert count, f"no check was found in {method}"
        names += [f"{method}:{index}" for index in range(count)]
    return names


def remove_check(name):
    """Compile one of those methods again without one of its checks."""
    method, index = name.split(":")
    tree = _source(method)
    body = tree.body[0].body
    body[body.index(_checks_in(tree)[int(index)])] = ast.Pass()
    compiled = {}
    exec(compile(ast.fix_missing_locations(tree), name, "exec"), vars(gate), compiled)
    setattr(gate.ArrayGate, method, compiled[method])
