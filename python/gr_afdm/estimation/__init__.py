"""From received bins to paths."""
