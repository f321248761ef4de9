"""Case files: text in, public objects out."""
