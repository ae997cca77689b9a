"""A person in the example exoskeleton, which helps them to recover from a push."""
