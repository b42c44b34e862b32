"""What has been decompressed, up to a cap on memory."""

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

from numpy.typing import NDArray

from unfolded_ce import limits
from unfolded_ce.errors import InputError
from unfolded_ce.readers.formats.tree import Index


class Cache:
    """The arrays used last. It keeps three of any size: two parts and their delays or symbols."""

    def __init__(self) -> None:
        self._arrays: OrderedDict[Hashable, NDArray[Any]] = OrderedDict()
        self._bytes = 0

    def get(self, key: Hashable, load: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        if key not in self._arrays:
            self._arrays[key] = load()
            self._bytes += self._arrays[key].nbytes
            while self._bytes > limits.MAX_CACHED_BYTES and len(self._arrays) > 3:
                self._bytes -= self._arrays.popitem(last=False)[1].nbytes
        self._arrays.move_to_end(key)
        return self._arrays[key]

    def whole(
        self, path: object, name: str, shape: tuple[int, ...], load: Callable[[], Any]
    ) -> Callable[[Index], Any]:
        """Reads parts of a variable that its format gives only whole."""

        def read(index: Index) -> Any:
            if math.prod(shape) > limits.MAX_LOADED_ENTRIES:
                raise InputError(
                    f"{name} has {math.prod(shape):,} entries, and this format is read whole up "
                    f"to {limits.MAX_LOADED_ENTRIES:,}: save it as .npy, HDF5 or MATLAB v7.3"
                )
            return self.get((path, name), load)[index]

        return read
