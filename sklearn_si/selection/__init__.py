"""Private. Selection rules, and how each one changes along a line."""
