"""The styles and scripts that each page holds inline."""
