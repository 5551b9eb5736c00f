"""Electron-hole methods."""
