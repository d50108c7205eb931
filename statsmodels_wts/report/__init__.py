"""Presentation: tables and plots of frames, arrays and labels. Nothing here knows of a fit."""
