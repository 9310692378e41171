"""Many clustering runs: where they execute, how they are saved, and what they have in common."""
