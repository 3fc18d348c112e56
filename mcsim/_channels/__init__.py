"""Where draws come from: a fading law, or a recording."""
