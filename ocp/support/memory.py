"""The limit on any one table of numbers."""

from ocp.errors import ModelError

MOST_NUMBERS = 250_000_000  # 2 GB; working with a table takes a few times its size


def check_table(numbers: float, what: str, advice: str, most: int = MOST_NUMBERS) -> None:
    """Refuse a table that would exhaust the memory, before it is made."""
    if numbers > most:
        raise ModelError(
            f"{what} would exhaust the memory: that takes {numbers:,.0f} numbers, and the limit is {most:,}. "
            f"{advice}"
        )
