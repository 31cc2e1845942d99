"""MkDocs calls the `on_` functions of this file while it builds the site.

The site has the repository's layout: README.md is its index, the manual is in docs/, and any other file that a page
links to is where it is in the repository. So the relative links that work on GitHub work on the site as they stand.
"""

import html
import posixpath
import re
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit
from xml.etree.ElementTree import Element

from markdown import Extension, Markdown
from markdown.extensions.toc import render_inner_html, strip_tags
from markdown.treeprocessors import Treeprocessor
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from scripts.manual.markdown import anchor

_LINK = re.compile(r"\]\(([^)\s]+)")
_HEADING_TAGS = {"h1", "h2", "h3", "h4", "h5", "h6"}
_BEFORE_TOC = 6
"""A priority just above that of the table of contents, which keeps the ids that it finds."""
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


def _linked_paths(page: Path, root: Path) -> list[str]:
    """Returns the files in the repository that a page links to. MkDocs reports a link to any that is missing."""
    folder = page.parent.relative_to(root).as_posix()
    paths = []
    for target in _LINK.findall(page.read_text("utf-8")):
        url = urlsplit(target)
        path = posixpath.normpath(posixpath.join(folder, unquote(url.path)))
        if not url.scheme and not path.startswith(("../", "/")) and (root / path).is_file():
            paths.append(path)
    return paths


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Returns the theme's files, those of docs/, and all that can be reached from them and from README.md."""
    root = Path(config.config_file_path).parent
    site_files = Files([])
    waiting = ["README.md", _WORKER]
    for file in files:
        if file.src_dir == config.docs_dir:
            waiting.append(f"docs/{file.src_uri}")
        else:
            site_files.append(file)

    while waiting:
        path = waiting.pop()
        if site_files.get_file_from_path(path):
            continue
        site_files.append(File(path, str(root), config.site_dir, config.use_directory_urls))
        if path.endswith(".md"):
            waiting += _linked_paths(root / path, root)
    return site_files
