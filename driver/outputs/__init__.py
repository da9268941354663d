"""Where drives go."""
