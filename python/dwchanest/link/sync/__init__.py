"""Finding frames in streams, and correcting their offsets."""
