"""The manual as a site and as plain Markdown: every link leads somewhere, and nothing comes from another host."""

import json
import re
import subprocess
import sys
from collections import Counter
from functools import cache
from urllib.parse import unquote, urlsplit

import lxml.html
import pytest
from markdown_it import MarkdownIt

from tests.commands import ROOT

MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "results/reference/README.md", *MANUAL]
SOURCES = ["benchmarks", "cache_node", "dashcore", "examples", "origin", "players", "scripts", "testbed", "topologies"]


@cache
def as_on_github(page):
    """Returns a page's HTML by the rules of CommonMark, which are GitHub's and not those of MkDocs."""
    return lxml.html.fromstring(f"<div>{MarkdownIt().enable('table').render(page.read_text('utf-8'))}</div>")


@cache
def github_anchors(page):
    anchors = []
    seen = Counter()
    for heading in as_on_github(page).iter("h1", "h2", "h3", "h4", "h5", "h6"):
        name = re.sub(r"[^\w -]", "", heading.text_content().lower()).replace(" ", "-")
        anchors.append(f"{name}-{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return anchors


@cache
def built(path):
    return lxml.html.fromstring(path.read_text("utf-8"))


@cache
def built_anchors(path):
    return set(built(path).xpath("//@id"))


def broken_links(page, tree, anchors_of):
    broken = []
    for link in set(tree.xpath("//@href | //@src")):
        url = urlsplit(link)
        if url.scheme:
            continue
        target = (page.parent / unquote(url.path)).resolve() if url.path else page
        has_anchor = url.fragment and target.suffix == page.suffix
        if not target.exists() or (has_anchor and unquote(url.fragment) not in anchors_of(target)):
            broken.append(f"{page}: {link}")
    return broken


def test_the_links_of_the_plain_pages_lead_somewhere():
    broken = [link for page in PAGES for link in broken_links(page, as_on_github(page), github_anchors)]
    assert not broken, "\n".join(broken)


def test_each_page_that_the_source_names_exists():
    files = [ROOT / "Makefile", ROOT / "Dockerfile"]
    for folder in [*SOURCES, "tests"]:
        files += (ROOT / folder).rglob("*")
    missing = []
    for file in files:
        is_text = file.suffix in (".py", ".toml", ".sh", ".html", ".j2", ".ipynb", ".md") or file.parent == ROOT
        if is_text and not file.is_relative_to(ROOT / "tests/released"):
            for name, anchor in re.findall(r"(?<![\w/])(docs/[\w/-]+\.md)#?([\w-]*)", file.read_text("utf-8")):
                if not (ROOT / name).exists() or (anchor and anchor not in github_anchors(ROOT / name)):
                    missing.append(f"{file.relative_to(ROOT)}: {name} {anchor}")
    assert not missing, "\n".join(missing)


def built_path(page):
    path = page.relative_to(ROOT)
    return path.with_name("index.html") if path.name == "README.md" else path.with_suffix(".html")


def check_links(site):
    # The page for a missing address is for a server, and so has absolute links.
    pages = [page for page in site.rglob("*.html") if page.name != "404.html"]
    broken = [link for page in pages for link in broken_links(page, built(page), built_anchors)]
    assert not broken, "\n".join(broken)
    for page in pages:
        fetched = built(page).xpath("//@src | //link/@href")
        assert [link for link in fetched if urlsplit(link).netloc] == [], page


def check_search(site):
    # A page that was opened from the disk can load the index only as a script.
    index = json.loads((site / "search/search_index.js").read_text("utf-8").partition("=")[2])
    texts = {entry["location"]: entry["text"] for entry in index["docs"]}
    assert {built_path(page).as_posix() for page in [ROOT / "README.md", *MANUAL]} <= set(texts)
    assert "ready_hit_rate" in texts["docs/metrics.html#summarycsv"]


def check_same_as_on_github(site):
    """MkDocs misses a table or a list that has no blank line before it, which GitHub shows."""
    for page in ROOT / "README.md", *MANUAL:
        article = built(site / built_path(page)).find(".//article")
        assert article.xpath("(.//h1|.//h2|.//h3|.//h4|.//h5|.//h6)/@id") == github_anchors(page), page
        for tag in "tr", "li", "pre":
            assert len(article.findall(f".//{tag}")) == len(as_on_github(page).findall(f".//{tag}")), (page, tag)


def test_the_site_builds_with_a_search_and_no_broken_link(tmp_path):
    """It is one test, so that the site is built once however the tests are shared out."""
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    if done.returncode:
        pytest.fail(done.stderr, pytrace=False)
    check_links(tmp_path)
    check_search(tmp_path)
    check_same_as_on_github(tmp_path)
