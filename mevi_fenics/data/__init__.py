"""What the instrument did: its points, its resolution, its noise, and motion that is not the specimen's."""
