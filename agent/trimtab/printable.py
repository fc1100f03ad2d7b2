"""Text from a server, a file or a person must not forge a line, or steer a terminal."""


def one_line(text: str, blank: str = " ") -> str:
    """With ``blank`` in place of each character that cannot be printed."""
    return "".join(c if c.isprintable() else blank for c in text)
