"""What `com-estimation check` looks for in a set-up."""
