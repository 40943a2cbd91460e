"""A MkDocs hook. A lazy package lists its public names in a stub, which mkdocstrings does not follow."""

import re
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "torchsar"


def on_page_markdown(markdown: str, **_: object) -> str:
    """Replace `::: torchsar.<package>` with a section that documents each of its public names."""

    def expand(match: re.Match[str]) -> str:
        stub = PACKAGE / match[1] / "__init__.pyi"
        if not stub.exists():
            return match[0]
        names = re.findall(r"^from \.(\w+) import (\w+)", stub.read_text(), re.MULTILINE)
        options = "    options: {heading_level: 3, show_root_full_path: false}"
        entries = [f"::: torchsar.{match[1]}.{module}.{name}\n{options}" for module, name in names]
        return "\n\n".join([f"## `torchsar.{match[1]}`", *entries])

    return re.sub(r"^::: torchsar\.(\w+)$", expand, markdown, flags=re.MULTILINE)
