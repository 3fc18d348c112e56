"""Know a user's code by its answers, so that trials of different code are never joined."""
