"""A MkDocs hook that brings into the site what the manual links to outside docs/.

Links are written for the plain files. The README and CONTRIBUTING.md become pages, and any other
file that a page links to, such as an example, gets a page that lists it.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
_TOP_PAGES = {"index.md": ROOT / "README.md", "contributing.md": ROOT / "CONTRIBUTING.md"}
_LISTINGS = "source"
_LINK = re.compile(r"(?<=\]\()[^)#:\s]+(?=[#)])")  # its path; a URL has a colon
_LANGUAGES = {".toml": "toml", ".py": "python", ".sh": "sh", ".sbatch": "sh", ".cff": "yaml"}


def _address(path: Path) -> str:
    """Where a file of the repository is among the site's sources."""
    for address, page in _TOP_PAGES.items():
        if path == page:
            return address
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    # MkDocs leaves out hidden folders, such as .ci.
    return f"{_LISTINGS}/{path.relative_to(ROOT).as_posix().lstrip('.')}.md"


def _listing(path: Path) -> str:
    name, language = path.relative_to(ROOT).as_posix(), _LANGUAGES.get(path.suffix, "text")
    front_matter = "---\nsearch:\n  exclude: true\nhide: [toc]\n---\n"
    return f"{front_matter}# {name}\n\n````{language}\n{path.read_text('utf-8')}````\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for address, page in _TOP_PAGES.items():
        files.append(File.generated(config, address, abs_src_path=str(page)))
    linked = {
        (page.parent / link).resolve()
        for page in (*_TOP_PAGES.values(), *DOCS.rglob("*.md"))
        for link in _LINK.findall(page.read_text("utf-8"))
    }
    # A link to a missing file gets no page, and so MkDocs warns of it.
    for path in sorted(linked):
        if path.is_file() and files.get_file_from_path(_address(path)) is None:
            files.append(File.generated(config, _address(path), content=_listing(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    address = page.file.src_uri
    if address.startswith(f"{_LISTINGS}/"):
        return markdown
    folder = _TOP_PAGES.get(address, DOCS / address).parent

    def moved(link: re.Match[str]) -> str:
        return os.path.relpath(_address((folder / link[0]).resolve()), Path(address).parent)

    return _LINK.sub(moved, markdown)
