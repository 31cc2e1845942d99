"""Answering one client from what is stored or arriving."""
