"""The exciton of a parabolic quantum dot, by eh-XCHF."""

from stoch.runtime.method import Method, Needs

METHOD = Method(__name__, Needs.SUMMARY, resumable=True, plot="stoch.ccss.plot")
