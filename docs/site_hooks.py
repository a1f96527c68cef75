"""The pages link to ``../examples``, as they lie in the repository. The site gets a copy of that folder."""

from pathlib import Path

from mkdocs.structure.files import File


def on_files(files, config):
    root = Path(config.docs_dir).parent
    for path in sorted((root / "examples").glob("*.*")):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../examples/", "](examples/")
