"""Simulates an exchange that speaks the venues' protocols on a fast clock."""
