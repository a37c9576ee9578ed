"""The link layer: selective repeat, turns and rate control. docs/networking.md describes it."""
