"""Moving a single daemon's store into the cluster."""

from collections import defaultdict
from pathlib import Path

from streamfc.cluster import state
from streamfc.cluster.keys import Keys
from streamfc.cluster.topics import Topics
from streamfc.config import Config
from streamfc.errors import UserError
from streamfc.store.store import Store


def move_store(config: Config) -> int:
    """Return how many series were copied. Their keys place them as they place their observations."""
    topics, path = Topics(config), Path(config.store.path)
    if not path.is_file():
        raise UserError(f"there is no store at {path}")
    if any(saved.start for saved in state.read(topics, list(range(topics.partitions))).values()):
        raise UserError(
            f"workers have already written to {topics.state}; a store moves only into a new cluster"
        )
    store, sender, key_of, grouped = (
        Store(path, config.rules),
        topics.producer(),
        Keys(config.rules),
        defaultdict(list),
    )
    try:
        for name in store.engine.names:
            grouped[key_of(name)].append(name)
        for key, names in grouped.items():
            sender.send(topics.state, key, state.encode(store.engine, names, 0))
        sender.flush()
        return len(store.engine.names)
    finally:
        store.abandon()
