"""What the instrument did: its points, resolution and noise, and motion not the specimen's own."""
