"""From what was earned to losses and intervals, and what could make them mislead."""
