"""Declaring a parameter, and checking what a study gives for it."""
