"""Users' files in, schedules out."""
