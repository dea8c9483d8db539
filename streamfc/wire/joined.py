"""Messages that lie end to end in memory, so that they can be made and sent without an object for each."""

from collections.abc import Collection, Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from streamfc._types import Ints


class Joined(Collection[bytes]):
    """
    >>> joined = Joined.of([b"ab", b"", b"c"])
    >>> joined.content.tobytes(), joined.sizes.tolist(), list(joined)
    (b'abc', [2, 0, 1], [b'ab', b'', b'c'])
    """

    def __init__(self, content: Any, sizes: Ints) -> None:
        self.content, self.sizes = content, sizes  # The content is an array of bytes.

    @classmethod
    def of(cls, messages: Collection[bytes]) -> "Joined":
        if isinstance(messages, Joined):
            return messages
        sizes = np.fromiter(map(len, messages), np.int64, len(messages))
        return cls(np.frombuffer(b"".join(messages), np.uint8), sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    def part(self, start: int, stop: int) -> "Joined":
        return Joined(
            self.content[self.sizes[:start].sum() : self.sizes[:stop].sum()], self.sizes[start:stop]
        )

    def __iter__(self) -> Iterator[bytes]:
        whole, edges = self.content.tobytes(), accumulate(self.sizes.tolist(), initial=0)
        return iter([whole[start:end] for start, end in pairwise(edges)])

    def __contains__(self, message: object) -> bool:
        return message in list(self)
