"""The backend, for a server whose processes must all give the same answer."""

from dashboard.ui.backend import Backend, Results


class SharedBackend(Backend):
    def results(self, query: str | None, every_region: bool = False) -> Results:
        """Fits that left the cache are forgotten here too, since another process lacks them."""
        results, cache = super().results(query, every_region), self.workspace.cache
        if all(item.key in cache for item in results.finished if item.dataset.has_spikes):
            return results
        with self._computing:
            self._fits.cache_clear()
        return super().results(query, every_region)
