"""An mkdocs hook that lets the same links work in the repository and on the site.

The README becomes the home page, and a file outside docs/ that a page links to is copied in.
"""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]


def on_files(files, config):
    readme = (ROOT / "README.md").read_text("utf-8")
    home = re.sub(r"\]\((?![a-z]+:|#)", "](../", readme).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    pages = [page.content_string for page in files.documentation_pages()]
    for path in {path for page in pages for path in re.findall(r"\]\(\.\./([^)#]+)", page)}:
        if path != "README.md" and (ROOT / path).is_file():
            files.append(File.generated(config, path, abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../README.md", "](index.md").replace("](../", "](")
