"""The sample terrain of `topostore demo`."""

from topostore.api.store import Store
from topostore.errors import ConflictError
from topostore.products.sample import SAMPLE_DETAIL, sample_grid
from topostore.progress import Progress
from topostore.tables.catalogue import EXTRACTED_GROUPS


def load_sample(store: Store, name: str, progress: Progress) -> None:
    """An earlier demo is kept as it is, and a user's terrain of the same name is never replaced."""
    grid = sample_grid()
    earlier = next((one for one in store.describe() if one.name == name), None)
    if earlier and earlier.source != grid.source:
        raise ConflictError(
            f"A terrain named {name!r} is already loaded from {earlier.source}. "
            "Give the demo another --name."
        )
    if (
        not earlier
        or set(EXTRACTED_GROUPS) - set(earlier.layers)
        or earlier.min_area > SAMPLE_DETAIL
    ):
        store.load(grid, name, replace=bool(earlier), min_area=SAMPLE_DETAIL, progress=progress)
