"""Where draws come from: a fading model or a recording, and how they depend on each other."""
