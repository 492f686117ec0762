"""The package's lines of Python and HTML, with and without docstrings.

python benchmarks/lines.py [PACKAGE_FOLDER]
"""

import ast
import sys
from pathlib import Path


def docstring_lines(source: str) -> int:
    owners = (ast.Module, ast.ClassDef, ast.FunctionDef)
    nodes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, owners)]
    return sum(x.body[0].end_lineno - x.body[0].lineno + 1 for x in nodes if ast.get_docstring(x))


if __name__ == "__main__":
    package = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "bayescred"
    sources, pages = ([x.read_text("utf-8") for x in package.rglob(f"*.{end}")] for end in ("py", "html"))
    total = sum(len(text.splitlines()) for text in sources + pages)
    print(f"lines;without_docstrings\n{total};{total - sum(map(docstring_lines, sources))}")
