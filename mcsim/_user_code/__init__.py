"""A user's policy, channel or distribution: load it, call it and check it."""
