"""The map in a notebook."""

from typing import TYPE_CHECKING

from topostore.api.base import TerrainBase
from topostore.store.reading.queries import as_id

if TYPE_CHECKING:
    from topostore.web.server import MapView


class Exploring(TerrainBase):
    def explore(self, height: int = 600, port: int | None = None) -> "MapView":
        """Serve the interactive map in the background, on this machine alone.

        Args:
            height: The height of its frame in a notebook, in pixels.
            port: Where to listen. By default, any port that is free.

        Returns:
            A `MapView`, which a notebook shows. Elsewhere, open its `url`.
        """
        from topostore.web.server import explore

        chosen = None if port is None else as_id(port, "port")
        return explore(self.engine, self.info.name, as_id(height, "height"), chosen)
