"""How an event gets its rank: the ranking statistics, and the glitch model that they use."""
