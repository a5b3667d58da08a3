"""What every other folder leans on: arrays, files, text, validation and notices."""
