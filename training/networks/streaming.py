"""Where a stream has got to. Pickles name this module."""

from typing import Any, NamedTuple


class StreamState(NamedTuple):
    """Nothing changes it, so it can be kept and used again. The last three fields are for users to read."""

    network: Any  # after the last whole frame. Arrays, which were tensors in 0.3.
    waiting: Any  # the samples since then, which have been answered for
    waiting_dt: Any
    model: int | None = None  # the network's `identity`, which a state from 0.3 lacks
    steps_first: bool = False  # whether a model with `channels_first` is being given (steps, channels)
    standing: Any = None  # the answers until the next frame ends
    signs: Any = None  # the state behind `familiarity`
    lead: Any = None  # the state behind the events
    familiarity: Any = None  # of each step of the last chunk
    events: Any = ()  # the `(start, end, label)` of those that were seen to end in the last chunk
    ongoing: Any = None  # the `(start, label)` of the event that has not ended
