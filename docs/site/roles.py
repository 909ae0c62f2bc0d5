"""A Griffe extension that makes links of the docstrings' references, such as :func:`fit`."""

import re

import griffe

ROLE = re.compile(r":(?:class|func|meth|mod):`~?(?:numpyro_betagos\.(?:[a-z_]+\.)*)?([\w.]+)`")


class Roles(griffe.Extension):
    def on_package(self, *, pkg, **_):
        public = {
            name: member
            for module in (pkg, pkg["copynumber"])
            for name, member in module.members.items()
            if member.is_alias and member.target_path.startswith(pkg.name)
        }

        def link(name, owner):
            """A bare method is that of the same class, or else one that it has from Posterior."""
            for path in (name, f"{owner}.{name}", f"Posterior.{name}"):
                first, _, rest = path.partition(".")
                if first in public and (not rest or rest in public[first].members):
                    return f"[`{name}`][{public[first].parent.path}.{path}]"
            if name in public["Posterior"].inherited_members:
                return f"[`{name}`][{pkg.name}.Posterior.{name}]"
            return f"`{name}`"

        def visit(thing):
            owner = (thing if thing.is_class or thing.is_module else thing.parent).name
            if thing.docstring:
                text = ROLE.sub(lambda match: link(match[1], owner), thing.docstring.value)
                # Under this title, Griffe shows a doctest as code.
                thing.docstring.value = re.sub("^Example:$", "Examples:", text, flags=re.MULTILINE)
            for member in thing.members.values():
                if not member.is_alias:
                    visit(member)

        visit(pkg)
