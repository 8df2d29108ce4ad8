"""Works out which symbol each row belongs to, and whether the user asked for it."""
