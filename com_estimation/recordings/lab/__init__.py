"""Lab files: formats, tables and markers."""
