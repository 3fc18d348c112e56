"""Call and check a user's policy, and recognise any of a user's code by its answers."""
