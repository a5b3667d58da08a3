"""The coordinator: it publishes analyses, collects releases, fits and predicts."""
