"""Works out the tracked profit: what the published weights have earned after costs."""
