"""Families: the sets of surfaces that an estimate is confined to."""
