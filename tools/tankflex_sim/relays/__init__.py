"""Fakes of bought relays, written from their makers' descriptions, with the traps that users have reported."""
