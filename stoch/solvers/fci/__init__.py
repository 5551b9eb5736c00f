"""Exact diagonalisation."""

from typing import Any

from stoch.runtime.method import Method, Needs, StateOptions


class _FCI(Method):
    def state_options(self, settings: Any) -> StateOptions:
        return settings.state_options()._replace(resolution=1e-6)


METHOD = _FCI(__name__, Needs.STATE)
