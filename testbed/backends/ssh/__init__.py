"""A run on the user's own machines. Each gets our code and an agent, which starts its nodes and shapes its links."""
