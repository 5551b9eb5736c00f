"""The exciton of a parabolic quantum dot, by eh-XCHF."""
