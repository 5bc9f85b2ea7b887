"""The public interface as data. Run it to print a record of today's for tests/fixtures."""

import importlib
import inspect
import json
import pkgutil

import attrs

import ddc


def parameters(function):
    """Each one's name, whether it may go by position, and whether it is required."""
    return [
        [p.name, p.kind is p.POSITIONAL_OR_KEYWORD, p.default is p.empty]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def members(kind):
    fields = {field.name for field in attrs.fields(kind)} if attrs.has(kind) else set()
    names = sorted(n for n in {*dir(kind), *fields} if n[0] != "_" or n == "__call__")
    found = {name: getattr(kind, name, None) for name in names}
    return {n: parameters(m) if inspect.isroutine(m) else None for n, m in found.items()}


def described(item):
    if inspect.ismodule(item) or (inspect.isclass(item) and issubclass(item, Exception)):
        return {}
    return {"()": parameters(item)} | (members(item) if inspect.isclass(item) else {})


def current():
    """Every public name of the package, and every module path that it can be imported from."""
    paths = [f"ddc.{m.name}" for m in pkgutil.iter_modules(ddc.__path__) if m.name[0] != "_"]
    modules = {path: importlib.import_module(path) for path in ["ddc", *paths]}
    names = {
        f"{path}.{name}": described(getattr(module, name))
        for path, module in modules.items()
        for name in module.__all__
        if path == "ddc" or name not in ddc.__all__
    }
    return {"paths": {path: sorted(m.__all__) for path, m in modules.items()}, "names": names}


if __name__ == "__main__":
    lines = (
        f' "{part}": {{\n'
        + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in own.items())
        + "\n }"
        for part, own in current().items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
