"""Small pieces of sentences."""


def counted(count: int, thing: str) -> str:
    """A number with its noun.

    >>> counted(1, "path"), counted(2000, "path")
    ('1 path', '2,000 paths')
    """
    return f"{count:,} {thing}{'s' * (count != 1)}"
