"""The Hubbard-I approximation, which takes the self-energy of the isolated atom."""
