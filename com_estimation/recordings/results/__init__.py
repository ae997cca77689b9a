"""What `estimate` writes."""
