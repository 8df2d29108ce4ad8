"""Calendars, bars, the bar builder and the engine. No I/O."""
