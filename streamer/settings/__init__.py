"""Defines the settings, reads them from their file, and checks them."""
