"""MkDocs calls the `on_` functions of this file while it builds the site.

The site has the repository's layout: README.md is its index, the manual is in docs/, and any other file that a page
links to is where it is in the repository. So the relative links that work on GitHub work on the site as they stand.
"""

import html
import posixpath
import re
from collections import Counter
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit
from xml.etree.ElementTree import Element

from markdown import Extension, Markdown
from markdown.extensions.toc import render_inner_html, strip_tags
from markdown.treeprocessors import Treeprocessor
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

from scripts.manual.markdown import anchor

_LINK = re.compile(r"\]\(([^)\s]+)")
_HEADING_TAGS = {"h1", "h2", "h3", "h4", "h5", "h6"}
_BEFORE_TOC = 6
"""A priority just above that of the table of contents, which keeps the ids that it finds."""
_INDEX = "README.md"
_WORKER = "scripts/site/iframe-worker.js"


class _GithubAnchors(Treeprocessor):  # type: ignore[misc]
    """Gives each heading the id that GitHub does, also where several have the same text."""

    def run(self, root: Element) -> None:
        seen = Counter[str]()
        for element in root.iter():
            if element.tag in _HEADING_TAGS:
                name = anchor(html.unescape(strip_tags(render_inner_html(element, self.md))))
                element.set("id", f"{name}-{seen[name]}" if seen[name] else name)
                seen[name] += 1


class _GithubAnchorsExtension(Extension):  # type: ignore[misc]
    def extendMarkdown(self, md: Markdown) -> None:
        md.treeprocessors.register(_GithubAnchors(md), "github_anchors", _BEFORE_TOC)


def on_config(config: MkDocsConfig) -> None:
    config["markdown_extensions"].append(_GithubAnchorsExtension())


def _root(config: MkDocsConfig) -> Path:
    return Path(config.config_file_path).parent


def _path_of(target: str, page_path: str) -> str | None:
    """Returns the path from the repository's root to which a page's link leads, or None if it leads out of it."""
    url = urlsplit(target)
    path = posixpath.normpath(posixpath.join(posixpath.dirname(page_path), unquote(url.path)))
    if url.scheme or not url.path or path.startswith(("..", "/")):
        return None
    return path


def _listing(folder: str, root: Path) -> str:
    """Returns a page that lists a folder's files, as GitHub does for a link to a folder."""
    names = [each.name for each in sorted((root / folder).iterdir()) if not each.name.startswith((".", "__"))]
    items = [f"- [`{name}`]({quote(name)})" for name in names]
    return "\n".join([f"# `{folder}/`", "", *items])


def _file_at(path: str, config: MkDocsConfig) -> File | None:
    """Returns the site's file for a path in the repository. For one that is missing, MkDocs reports the link."""
    root = _root(config)
    if (root / path).is_dir():
        index = posixpath.normpath(f"{path}/{_INDEX}")
        if not (root / index).exists():
            return File.generated(config, index, content=_listing(path, root), inclusion=InclusionLevel.NOT_IN_NAV)
        path = index
    if not (root / path).is_file():
        return None
    return File(path, str(root), config.site_dir, config.use_directory_urls)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Returns the theme's files, those of docs/, and all that can be reached from them and from README.md."""
    site_files = Files([])
    waiting = [_INDEX, _WORKER]
    for given in files:
        if given.src_dir == config.docs_dir:
            waiting.append(f"docs/{given.src_uri}")
        else:
            site_files.append(given)

    while waiting:
        file = _file_at(waiting.pop(), config)
        if file is None or site_files.get_file_from_path(file.src_uri):
            continue
        site_files.append(file)
        if file.is_documentation_page():
            paths = [_path_of(target, file.src_uri) for target in _LINK.findall(file.content_string)]
            waiting += filter(None, paths)
    return site_files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Points each link to a folder at that folder's page, and keeps the stored tables out of the search."""
    if page.file.src_uri.startswith("results/"):
        page.meta["search"] = {"exclude": True}

    def to_page(link: re.Match[str]) -> str:
        path = _path_of(link[1], page.file.src_uri)
        if path and (_root(config) / path).is_dir():
            return f"]({posixpath.join(link[1], _INDEX)}"
        return link[0]

    return _LINK.sub(to_page, markdown)
