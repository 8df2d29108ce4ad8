"""Calendars, bars, the engine, the venues, the store, Redis and the daemon."""
