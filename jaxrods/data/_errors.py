"""The reader's exceptions, and safe ways to put a user's text in a message."""


class DataError(ValueError):
    """Data that cannot be read. The message gives the place and the cause."""


class NoTable(DataError):
    """There is no table of state points. One sheet of a workbook may be like that."""


def printable(text: str) -> str:
    """Escape control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def quote(value: object) -> str:
    """Show a cell or a line, cut short if it is long."""
    text = str(value).strip()
    return f"'{printable(text[:60])}{'...' if len(text) > 60 else ''}'"
