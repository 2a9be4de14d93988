"""One class for each request, which carries it from its arrival until it has begun."""
