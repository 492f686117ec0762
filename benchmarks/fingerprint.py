"""What tells one state of the package's code from another."""

import ast
import hashlib
from pathlib import Path


def fingerprint() -> str:
    """Of the package's code, without its comments and docstrings."""
    digest = hashlib.sha1()
    for path in sorted((Path(__file__).parents[1] / "bayescred").rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""
        digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()[:10]
