"""One module for each kind of lab file; `detect` picks it from the content."""
