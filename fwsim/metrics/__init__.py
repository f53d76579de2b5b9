"""Key figures, summed over blocks of slots, and their wording."""
