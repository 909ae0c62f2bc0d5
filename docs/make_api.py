"""Write docs/api.md from the docstrings of the public names."""

import inspect
import re
import textwrap
from functools import cached_property
from pathlib import Path

import numpyro_betagos
from numpyro_betagos import copynumber

INTRODUCTION = """# API reference

These names, and the options of the `betagos` commands, are the public interface: they
keep working in later releases. Other modules are internal. `python docs/make_api.py` writes this
page.
"""


def markdown(docstring):
    """Turn a Google-style docstring into Markdown."""
    text = re.sub(r":\w+:`~?(?:[\w.]+\.)?([^`]+)`", r"`\1`", docstring).replace("``", "`")

    def section(match):
        title, body = match[1], textwrap.dedent(match[2]).strip()
        if title.startswith("Example"):
            return f"```pycon\n{body}\n```\n\n"
        if title in ("Args", "Attributes", "Raises", "Warns"):
            body = re.sub(r"^([*\w][^:\n]*):", r"- `\1`:", body, flags=re.MULTILINE)
        return f"**{title}**\n\n{body}\n\n"

    return re.sub(r"^(\w+):\n((?:    .*\n|\n)+)", section, text + "\n", flags=re.MULTILINE).strip()


def call_form(name, function):
    signature = inspect.signature(function)
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    return name + str(signature.replace(parameters=parameters, return_annotation=signature.empty))


def members(kind):
    """The documented members that this package gives a class, unless a public parent has them."""
    found = {}
    for parent in kind.__mro__:
        if parent is not kind and parent.__name__ in numpyro_betagos.__all__:
            break
        if parent.__module__.startswith("numpyro_betagos"):
            found = {**vars(parent), **found}
    for name, member in sorted(found.items()):
        member = getattr(member, "__func__", member)
        is_property = isinstance(member, property | cached_property)
        if name[0] != "_" and (is_property or inspect.isfunction(member)) and member.__doc__:
            yield name if is_property else call_form(name, member), member.__doc__


def reference():
    parts = [INTRODUCTION.strip()]
    for module in (numpyro_betagos, copynumber):
        parts.append(f"## `{module.__name__}`")
        for name in sorted(module.__all__, key=str.lower):
            value = getattr(module, name)
            parts.append(f"### `{name}`")
            if not (inspect.isclass(value) and issubclass(value, Warning)):
                function = value.__init__ if inspect.isclass(value) else value
                parts.append(f"`{call_form(name, function)}`")
            parts.append(markdown(inspect.getdoc(value)))
            for form, docstring in members(value) if inspect.isclass(value) else ():
                parts += [f"#### `{name}.{form}`", markdown(inspect.cleandoc(docstring))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference())
