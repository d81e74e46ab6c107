"""Measures our models beside other codecs."""
