"""Predicted memory."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Memory:
    """Bytes held once on each node, and bytes that each rank holds besides."""

    per_node: float = 0.0
    per_rank: float = 0.0
    advice: str = ""  # what to change if it does not fit

    def __add__(self, other: "Memory") -> "Memory":
        """The sum keeps the advice of the larger part that has any."""
        larger = max(self, other, key=lambda part: part.on_node(1) if part.advice else 0.0)
        return Memory(self.per_node + other.per_node, self.per_rank + other.per_rank, larger.advice)

    def on_node(self, ranks: int) -> float:
        return self.per_node + ranks * self.per_rank


def readable(size: float) -> str:
    if size >= 1e12:
        return f"{size / 1e12:.3g} TB"
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
