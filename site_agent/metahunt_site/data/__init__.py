"""All the code that sees rows. It has no network, and `answering` is the only way in."""
