"""What a unit would do with no policy, from its own history and what the others reveal."""
