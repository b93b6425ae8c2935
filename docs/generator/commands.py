"""The page of commands, from the command line's own parser."""

from collections.abc import Iterator
from typing import Any

import typer.main

from beamctl.controller import cli

from . import docstrings
from .keys import Reference, anchor, span


def write(reference: Reference) -> None:
    """Add the page."""
    root = typer.main.get_command(cli._app)
    commands = dict(_commands("beamctl", root))
    reference.page(
        "commands.md", "Commands", docstrings.markdown(docstrings.sections(cli.main)["Notes"])
    )
    reference.table(
        ["Command", "What it does"],
        (
            [f"[`{name}`](#{anchor(name)})", docstrings.inline(command.help.split("\n\n")[0])]
            for name, command in commands.items()
        ),
    )
    for name, command in commands.items():
        parameters = [each for each in command.params if not each.hidden]
        needed = [_usage(each) for each in parameters if each.required or _is_argument(each)]
        optional = ["[OPTIONS]"] if len(needed) < len(parameters) else []
        reference.add(
            f"## {name}",
            f"```text\n{' '.join([name, *needed, *optional])}\n```",
            docstrings.markdown(command.help),
            docstrings.markdown(command.epilog or ""),
        )
        reference.table(["Argument or option", "Default", "Meaning"], map(_row, parameters))
        reference.unexplained += [f"{name} {each.opts[0]}" for each in parameters if not each.help]


def _commands(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
        return
    for word, inner in sorted(command.commands.items()):
        if not inner.hidden:
            yield from _commands(f"{name} {word}", inner)


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _usage(parameter: Any) -> str:
    if _is_argument(parameter):
        name = parameter.metavar or parameter.name.upper()
        return name if parameter.required or name.startswith("[") else f"[{name}]"
    names = " / ".join(parameter.opts + parameter.secondary_opts)
    if parameter.is_flag:
        return names
    kind = {int: "N", float: "NUMBER"}.get(parameter.type_descriptor.annotation, "VALUE")
    return f"{names} {parameter.metavar or kind}"


def _row(parameter: Any) -> list[str]:
    meaning = docstrings.inline(parameter.help or "")
    declared = parameter.type_descriptor.parameter_info
    if limits := span(declared.min, declared.max):
        meaning += f" Range: {limits}."
    if parameter.multiple:
        meaning += " It may be repeated."
    default = "required" if parameter.required else ""
    if parameter.default is not None and parameter.default is not False and parameter.default != "":
        default = f"`{parameter.default}`"
    return [f"`{_usage(parameter)}`", default, meaning]
