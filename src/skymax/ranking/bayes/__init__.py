"""The coherent Bayes factor."""
