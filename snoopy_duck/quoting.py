"""Keep untrusted names and cells text, in DuckDB SQL and in spreadsheets."""

# A spreadsheet would run a cell that matches FORMULA but not NUMBER. Both suit `re` and Arrow.
FORMULA = r"(?s)^([\t\r]|\s*[=@+-].)"
NUMBER = r"^[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?$"


def identifier(*names: str) -> str:
    """Several names make a qualified one."""
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
