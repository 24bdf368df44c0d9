"""The polygonal trend's posterior."""

from typing import Any


class TrendSampling:
    def _build_form(self, design: Any) -> Any:
        raise NotImplementedError

    def _latent(self, p: Any) -> None:
        raise NotImplementedError
