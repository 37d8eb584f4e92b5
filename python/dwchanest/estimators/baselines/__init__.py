"""The five methods that the paper compares with, and what they share."""
