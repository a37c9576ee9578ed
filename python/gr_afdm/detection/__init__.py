"""From received bins and paths to data symbols and soft bits."""
