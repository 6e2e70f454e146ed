"""MkDocs hooks that make a site of pages written for a git host.

They add the README, the examples and the API's pages, link each public name to its entry, and set
the equations as MathML, which a browser draws with no script.
"""

import functools
import html
import inspect
import re
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

import pyglmmtmb as pg

ROOT = Path(__file__).parents[2]
# What each page of the API is about, and what the manual calls it in a call.
SPACES = {"pg": pg, "pg.logbooks": pg.logbooks, "pg.plots": pg.plots, "pg.tweedie": pg.tweedie}
CLASSES = {"model": pg.Model, "fit": pg.Fit, "index": pg.Index, "mesh": pg.Mesh}


def source(thing: Any) -> str:
    """Where it is defined. Its public path will not do: `pg.report` is also a subpackage."""
    return f"{thing.__module__}.{thing.__qualname__}"


def members(kind: type) -> dict[str, str]:
    """The source of each method and property. The class's own docstring describes its fields."""
    return {
        name: f"{source(owner)}.{name}"
        for owner in reversed(kind.__mro__)
        for name, member in vars(owner).items()
        if not name.startswith("_") and hasattr(member, "__get__")
    }


def returned(function: Any) -> Iterator[type]:
    """The package's own classes that the function's annotation names as its result."""
    scope = vars(inspect.getmodule(inspect.unwrap(function)))
    for name in re.findall(r"\w+", str(function.__annotations__.get("return"))):
        if inspect.isclass(kind := scope.get(name)) and kind.__module__.startswith(pg.__name__):
            yield kind


def results() -> dict[str, str]:
    """The classes that public functions return but that have no public name, with their methods."""
    public = [getattr(space, name) for space in SPACES.values() for name in space.__all__]
    functions = filter(inspect.isfunction, public)
    overloads = [each for f in functions for each in (f, *typing.get_overloads(f))]
    kinds = {kind for each in overloads for kind in returned(each) if kind not in public}
    entries = {}
    for kind in sorted(kinds, key=lambda kind: kind.__name__):
        own = {n: path for n, path in members(kind).items() if path.startswith(pg.__name__)}
        entries[kind.__name__] = source(kind)
        entries |= {f"{kind.__name__}.{name}": path for name, path in sorted(own.items())}
    return entries


@functools.cache
def api() -> dict[str, dict[str, str]]:
    """Each page of the API, with the name and the source of each of its entries."""
    pages = {}
    for prefix, space in SPACES.items():
        things = {name: getattr(space, name) for name in space.__all__}
        pages[prefix] = {
            f"{prefix}.{name}": source(things[name])
            for name in sorted(things, key=lambda name: (inspect.isclass(things[name]), name))
            if not inspect.ismodule(things[name]) and things[name] not in CLASSES.values()
        }
    for prefix, kind in CLASSES.items():
        title = f"pg.{kind.__name__}"
        own = {f"{prefix}.{name}": path for name, path in sorted(members(kind).items())}
        pages[title] = {title: source(kind), **own}
    return pages | {"Results": results()}


def entry(name: str, path: str, level: int) -> str:
    first = next(each for page in api().values() for each in page if page[each] == path)
    if first != name:
        return f"{'#' * level} `{name}`\n\nThe same as `{first}`."
    return (
        f"::: {path}\n    options: {{heading: {name}, toc_label: {name}, heading_level: {level}}}"
    )


def api_page(title: str) -> str:
    if title == "Results":
        entries = [entry(name, path, 2 + ("." in name)) for name, path in api()[title].items()]
        return "\n\n".join(["# Results", "What the functions return.", *entries])
    entries = [entry(name, path, 1 if name == title else 2) for name, path in api()[title].items()]
    if title in SPACES:
        entries[:0] = [f"# {title}", (SPACES[title].__doc__ or "").partition("\n")[0]]
    return "\n\n".join(entries)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    for title in api():
        files.append(File.generated(config, f"api/{title}.md", content=api_page(title)))
    for path in ROOT.glob("examples/*.*"):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    sources = {name: path for page in api().values() for name, path in page.items()}

    def adapt(found: re.Match[str]) -> str:
        if not found["code"]:
            return found[0]
        # In a table a git host needs the backslash, and Python-Markdown would show it.
        code = found[0].replace(r"\|", "|")
        name = found["code"].partition("(")[0]
        return f"[{code}][{sources[name]}]" if name in sources else code

    # Blocks of code, headings and links are passed over.
    spans = r"^```(?s:.*?)^```|^#.*|\[[^\[\]\n]*\]\(|`(?P<code>[^`]+)`"
    return re.sub(spans, adapt, markdown.replace("](../examples/", "](examples/"), flags=re.M)


def on_page_content(content: str, **_: Any) -> str:
    def mathml(found: re.Match[str]) -> str:
        tex = html.unescape(found[3])
        markup = convert(tex, display="block" if found[2] == "[" else "inline")
        # The converter passes on a command that it does not know.
        if "\\" in markup:
            raise PluginError(f"latex2mathml cannot set all of {tex}")
        # A browser would run "k log n" together, and set the bars of "|x|" apart.
        markup = re.sub(r"<mi>(log|exp)</mi>", r'<mo lspace=".17em" rspace=".17em">\1</mo>', markup)
        return found[1] + re.sub(r"<mo(?=[^>]*>&#x0007C;)", '<mo lspace="0" rspace="0"', markup)

    return re.sub(r'(class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', mathml, content, flags=re.S)
