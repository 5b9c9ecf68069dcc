"""Give attrs classes their signatures in the API reference. The source has no __init__ to read."""

import attrs
import griffe


class Signatures(griffe.Extension):
    def on_package(self, *, pkg, **kwargs):
        for cls in classes(pkg):
            if any("attrs." in str(decorator.value) for decorator in cls.decorators):
                self.add_init(cls)

    def add_init(self, cls):
        parameters = [griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)]
        fields = attrs.fields(griffe.dynamic_import(cls.path))
        for field in sorted(fields, key=lambda field: field.kw_only):
            if field.init and not field.name.startswith("_"):
                kind = "keyword_only" if field.kw_only else "positional_or_keyword"
                default = None if field.default is attrs.NOTHING else shown(field.default)
                parameters.append(
                    griffe.Parameter(field.alias, kind=griffe.ParameterKind[kind], default=default)
                )
        init = griffe.Function("__init__", parameters=griffe.Parameters(*parameters), parent=cls)
        cls.set_member("__init__", init)


def classes(module):
    for member in module.members.values():
        if not member.is_alias and member.is_class:
            yield member
        elif not member.is_alias and member.is_module:
            yield from classes(member)


def shown(default):
    """The default as code, or an ellipsis where that would be long or depends on other fields."""
    if hasattr(default, "factory"):
        if default.takes_self:
            return "..."
        default = default.factory()
    text = repr(default)
    return text if len(text) < 50 and "<" not in text else "..."
