"""Carrying out a study's runs, and keeping them in a folder."""
